"""The selection on NanoAOD-like events, beside a bare uproot read of the same branches, on one core each."""

import argparse
import tempfile
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from bench import measure, selected, table

import hh4b_coffea.selection.processor  # noqa: F401  Imported before the clock starts, as uproot is.

BLOCK = 100_000


def write_events(path: Path, size: int) -> None:
    """About six jets an event, with a falling pT spectrum, and a third of them b jets."""
    rng = np.random.default_rng(0)
    with uproot.recreate(path) as file:
        for _ in range(size // BLOCK):
            counts = 2 + rng.poisson(4, BLOCK)
            total = counts.sum()
            jets = {
                "pt": 15 + rng.exponential(55, total),
                "eta": rng.normal(0, 1.7, total),
                "phi": rng.uniform(-np.pi, np.pi, total),
            }
            jets |= {
                "mass": rng.gamma(4, 2, total),
                "btagDeepFlavB": np.where(rng.random(total) < 1 / 3, rng.beta(4, 1, total), rng.beta(1, 9, total)),
            }
            # NanoAOD keeps ten bits of each mantissa.
            jets = {name: values.astype(np.float16).astype(np.float32) for name, values in jets.items()}
            branches = {"Jet": ak.unflatten(ak.zip(jets), counts), "genWeight": ak.Array(np.ones(BLOCK, np.float32))}
            if "Events" not in file:
                tree = file.mktree("Events", {name: values.type.content for name, values in branches.items()})
            tree.extend(branches)


def bare_read(path: Path) -> int:
    return sum(
        len(chunk) for chunk in uproot.iterate({path: "Events"}, filter_name=["Jet_*", "genWeight"], step_size=200_000)
    )


def select(path: Path) -> int:
    samples = selected(
        {"samples": {"data": path}, "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6}}}
    )
    return sum(len(sample.weight) for sample in samples.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[500_000, 5_000_000])
    rows = []
    for size in parser.parse_args().sizes:
        with tempfile.TemporaryDirectory() as folder:
            write_events(path := Path(folder, "events.root"), size)
            (_, peer), (kept, ours) = measure(bare_read, path), measure(select, path)
        rows.append(
            [
                f"{size:,}",
                f"{kept:,}",
                f"{ours.cpu:.1f}",
                f"{peer.cpu:.1f}",
                f"{ours.cpu / peer.cpu:.2f}",
                f"{ours.gigabytes:.2f}",
            ]
        )
    print(table(["events", "selected", "selection [s]", "bare read [s]", "ratio", "peak [GB]"], rows))
