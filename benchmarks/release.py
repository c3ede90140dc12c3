"""The whole search of benchmarks/configs/showered.yaml, beside the same by another release."""

import argparse
import os
from pathlib import Path

from bench import COST_TITLES, OUT, SHARED, measure_run, table, whole_showered_config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path, help="a checkout of the other release, with its kernels compiled")
    parser.add_argument("--work", type=Path, default=OUT / "release", help="must hold no earlier run")
    options = parser.parse_args()

    config = whole_showered_config(SHARED / "data" / "showered")
    del config["style"], config["plots"]  # So that each release draws its default figures.
    ours = measure_run(config, options.work / "ours")
    os.environ["PYTHONPATH"] = str(options.peer.absolute())
    peer = measure_run(config, options.work / "peer")
    rows = [["this release", *ours.cells()], ["the other release", *peer.cells()]]
    print(table(["run", *COST_TITLES], rows), f"\n\nCPU ratio: {ours.cpu / peer.cpu:.2f}")


if __name__ == "__main__":
    main()
