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


def block_of_events(rng: np.random.Generator) -> dict[str, ak.Array]:
    """Events of about six jets, with a falling pT spectrum, and a third of them b jets."""
    counts = 2 + rng.poisson(4, BLOCK)
    total = counts.sum()
    jets = {
        "pt": 15 + rng.exponential(55, total),
        "eta": rng.normal(0, 1.7, total),
        "phi": rng.uniform(-np.pi, np.pi, total),
        "mass": rng.gamma(4, 2, total),
    }
    is_b_jet = rng.random(total) < 1 / 3
    jets["btagDeepFlavB"] = np.where(is_b_jet, rng.beta(4, 1, total), rng.beta(1, 9, total))
    # NanoAOD keeps ten bits of each mantissa.
    jets = {name: values.astype(np.float16).astype(np.float32) for name, values in jets.items()}
    return {"Jet": ak.unflatten(ak.zip(jets), counts), "genWeight": ak.Array(np.ones(BLOCK, np.float32))}


def write_events(path: Path, size: int) -> None:
    rng = np.random.default_rng(0)
    with uproot.recreate(path) as file:
        for block in range(size // BLOCK):
            branches = block_of_events(rng)
            if block == 0:
                tree = file.mktree("Events", {name: values.type.content for name, values in branches.items()})
            tree.extend(branches)


def bare_read(path: Path) -> int:
    """Read the branches with uproot alone, and return the number of events."""
    chunks = uproot.iterate({path: "Events"}, filter_name=["Jet_*", "genWeight"], step_size=200_000)
    return sum(len(chunk) for chunk in chunks)


def select(path: Path) -> int:
    """Select the file as data, and return the number of events in the SR and the CR."""
    btag = {"branch": "Jet_btagDeepFlavB", "threshold": 0.6}
    samples = selected({"samples": {"data": path}, "input": {"btag": btag}})
    return sum(len(sample.weight) for sample in samples.values())


def row(size: int) -> list[str]:
    """Measure both on a new file of so many events."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.root")
        write_events(path, size)
        _, reading = measure(bare_read, path)
        kept, selecting = measure(select, path)
    times = [f"{selecting.cpu:.1f}", f"{reading.cpu:.1f}", f"{selecting.cpu / reading.cpu:.2f}"]
    return [f"{size:,}", f"{kept:,}", *times, f"{selecting.gigabytes:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[500_000, 5_000_000])
    rows = [row(size) for size in parser.parse_args().sizes]
    print(table(["events", "selected", "selection [s]", "bare read [s]", "ratio", "peak [GB]"], rows))


if __name__ == "__main__":
    main()
