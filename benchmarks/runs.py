"""Whole default runs: beside another release, and again after a small change."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from bench import Cost, arguments, config_for, measure_command, table


def run(config: dict[str, Any], out: Path, *options: object) -> Cost:
    (path := out.with_suffix(".yaml")).write_text(json.dumps(config))
    return measure_command(sys.executable, "-P", "-m", "hh4b_coffea", "run", path, "--out", out, *options)


def row(name: str, cost: Cost) -> list[str]:
    return [name, f"{cost.cpu:.0f}", f"{cost.wall:.0f}", f"{cost.gigabytes:.1f}"]


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--peer", type=Path, help="a checkout of another release")
    parser.add_argument("--workers", type=int, default=2)
    options, rows = parser.parse_args(), []
    config = config_for(options.data, "three_tag", "four_tag", "signal")
    with tempfile.TemporaryDirectory() as folder:
        out, workers = Path(folder, "out"), ("--workers", options.workers)
        binned = config | {"histograms": {"m_hh": {"bins": 12}}, "fit": {"bins": 8}}
        signals = {"other": config["samples"]["signal"] | {"scale": 2}}
        rows.append(row("the default run", run(config, out, *workers)))
        rows.append(row("again, with new bins for a histogram and the fit", run(binned, out, *workers)))
        rows.append(row("again, with a further signal", run(binned | {"signals": signals}, out, *workers)))
        if options.peer:
            os.environ["PYTHONPATH"] = str(options.peer.absolute())
            rows.append(row("the other release's default run", run(config, Path(folder, "peer"), *workers)))
    print(table(["run", "CPU [s]", "wall [s]", "peak [GB]"], rows))
