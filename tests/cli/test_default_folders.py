"""The commands' default folders must not be imported as packages."""

import subprocess
import sys

import pytest

from tests.support.ntuples import ROOT

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "stored" / "format_3"


def python(program, folder):
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("first", ["hh4b_coffea", "coffea.processor"])
def test_results_open_beside_every_default_folder(tmp_path, first):
    for name in ("coverage", "demo", "hepdata", "results"):
        (tmp_path / name).mkdir()
    program = f"import {first}, hh4b_coffea, numba; print(hh4b_coffea.load({str(STORED)!r}).summary['format_version'])"
    assert python(program, tmp_path) == "3"
