"""Whole default runs: beside another release, and again after a small change."""

import os
import tempfile
from pathlib import Path

from bench import COST_TITLES, arguments, config_for, measure_run, table


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--peer", type=Path, help="a checkout of another release")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()

    default = config_for(options.data, "three_tag", "four_tag", "signal")
    rebinned = default | {"histograms": {"m_hh": {"bins": 12}}, "fit": {"bins": 8}}
    further_signal = {"other": default["samples"]["signal"] | {"scale": 2}}
    configs = {
        "the default run": default,
        "again, with new bins for a histogram and the fit": rebinned,
        "again, with a further signal": rebinned | {"signals": further_signal},
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for title, config in configs.items():  # In one folder, so that each reuses the stages of those before.
            cost = measure_run(config, Path(folder, "out"), "--workers", options.workers)
            rows.append([title, *cost.cells()])
        if options.peer:
            os.environ["PYTHONPATH"] = str(options.peer.absolute())
            cost = measure_run(default, Path(folder, "peer"), "--workers", options.workers)
            rows.append(["the other release's default run", *cost.cells()])
    print(table(["run", *COST_TITLES], rows))


if __name__ == "__main__":
    main()
