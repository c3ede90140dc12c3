"""Whole default runs: beside another release, again after a small change, and on one dask worker and two."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from bench import Cost, arguments, config_for, measure_command, table

PARTS = ("first", "changes", "dask")


def run(config: dict[str, Any], out: Path, *options: object) -> Cost:
    (path := out.with_suffix(".yaml")).write_text(json.dumps(config))
    return measure_command(sys.executable, "-P", "-m", "hh4b_coffea", "run", path, "--out", out, *options)


def row(name: str, cost: Cost) -> list[str]:
    return [name, f"{cost.cpu:.0f}", f"{cost.wall:.0f}", f"{cost.gigabytes:.1f}"]


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--peer", type=Path, help="a checkout of another release")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options, rows = parser.parse_args(), []
    config = config_for(options.data, "three_tag", "four_tag", "signal")
    with tempfile.TemporaryDirectory() as folder:
        if {"first", "changes"} & set(options.parts):
            rows.append(row("the default run", run(config, out := Path(folder, "out"))))
        if "changes" in options.parts:
            binned = config | {"histograms": {"m_hh": {"bins": 12}}, "fit": {"bins": 8}}
            rows.append(row("again, with new bins for a histogram and the fit", run(binned, out)))
            signals = {"other": config["samples"]["signal"] | {"scale": 2}}
            rows.append(row("again, with a further signal", run(binned | {"signals": signals}, out)))
        for workers in (1, 2) if "dask" in options.parts else ():
            cost = run(config, Path(folder, f"dask_{workers}"), "--executor", "dask", "--workers", workers)
            rows.append(row(f"on {workers} dask worker(s)", cost))
        if options.peer:
            os.environ["PYTHONPATH"] = str(options.peer.absolute())
            rows.append(row("the other release's default run", run(config, Path(folder, "peer"))))
    print(table(["run", "CPU [s]", "wall [s]", "peak [GB]"], rows))
