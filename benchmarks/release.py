"""The whole search of configs/showered.yaml, beside the same by another release."""

import argparse
import os
from pathlib import Path

import yaml
from bench import OUT, ROOT, SHARED, table
from runs import row, run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Path, help="a checkout of the other release, with its kernels compiled")
    parser.add_argument("--work", type=Path, default=OUT / "release", help="must hold no earlier run")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    config = yaml.safe_load((ROOT / "configs" / "showered.yaml").read_text().replace("../../shared", str(SHARED)))
    del config["style"], config["plots"]  # Release 0.2.0 has neither key.
    ours = run(config | {"blind": "partial"}, options.work / "ours")
    os.environ["PYTHONPATH"] = str(options.peer.absolute())
    peer = run(config, options.work / "peer")
    rows = [row("this release, with the signal-poor bins opened", ours), row("the other release", peer)]
    print(table(["run", "CPU [s]", "wall [s]", "peak [GB]"], rows), f"\n\nCPU ratio: {ours.cpu / peer.cpu:.2f}")
