"""The recipe for batch systems. A stand-in for Slurm runs the real job script, with none of our environment."""

import runpy
import sys

import numpy as np
import pytest

import hh4b_coffea
from tests.support.ntuples import QUICK, ROOT, friends, write_config

RECIPE = ROOT / "processors" / "batch_run.py"
SBATCH = """#!/bin/bash
cp "$1" {folder}/job.sh
setsid env -i PATH=/usr/bin:/bin PYTHONPATH={root} bash {folder}/job.sh > {folder}/job.log 2>&1 &
echo "Submitted batch job $!"
"""
SCANCEL = """#!/bin/bash
kill -- -"$1"
"""
# The selection runs this on the worker.
PLUGIN = """
import os, pathlib

def columns(events):
    if "X509_USER_PROXY" in os.environ and "ONLY_ON_THE_CLIENT" not in os.environ:
        wanted = "X509_USER_PROXY", "OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"
        names = [name for name in wanted if name in os.environ]
        pathlib.Path(os.environ["X509_USER_PROXY"]).write_text(" ".join(names))
    return {"weight": events.weight}
"""


@pytest.mark.slow
def test_a_job_script_gives_the_weights_of_a_local_run(run, pair, tmp_path, monkeypatch):
    for name, script in {"sbatch": SBATCH.format(folder=tmp_path, root=ROOT), "scancel": SCANCEL}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "plugin.py").write_text(PLUGIN)
    keys = QUICK | {"methods": ["fvt"], "plugins": {"columns": "plugin.py:columns"}}
    config = write_config(tmp_path / "config.yaml", samples=pair, **keys)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("X509_USER_PROXY", str(tmp_path / "my proxy"))
    monkeypatch.setenv("ONLY_ON_THE_CLIENT", "1")
    monkeypatch.setattr(sys, "argv", ["", str(config), str(tmp_path / "batch"), "--host", "127.0.0.1", "--jobs", "1"])
    runpy.run_path(str(RECIPE), run_name="__main__")

    assert (tmp_path / "my proxy").read_text() == "X509_USER_PROXY OMP_NUM_THREADS"
    assert "#SBATCH -t 4:00:00" in (tmp_path / "job.sh").read_text()
    by_the_job, here = hh4b_coffea.load(tmp_path / "batch"), run(pair, methods=["fvt"])
    np.testing.assert_array_equal(friends(by_the_job, "three_tag")["w_fvt"], friends(here, "three_tag")["w_fvt"])


def test_htcondor_gets_the_same_worker():
    with runpy.run_path(str(RECIPE))["batch_cluster"]("htcondor", "127.0.0.1") as cluster:
        script = cluster.job_script()
    assert all(
        words in script for words in ("+MaxRuntime = 14400", "OMP_NUM_THREADS=1", "--no-nanny", "--lifetime 230m")
    )
