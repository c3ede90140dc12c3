"""A default run on jittered copies of the showered samples, beside the same on one copy."""

import argparse
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from bench import COST_TITLES, OUT, SHARED, Keys, measure_run, showered_config, table

FILE_STEMS = {"data": "data", "ttbar": "ttbar", "signal": "hh_kl1"}  # By sample.


def jittered(events: dict[str, ak.Array], copy: int, rng: np.random.Generator) -> dict[str, ak.Array]:
    """The branches with the jets moved by 2% in pT and 0.02 in η and φ, and with new event numbers."""
    changed = {"event": events["event"] + np.uint64(copy << 40)}
    for name in ("Jet_pt", "Jet_eta", "Jet_phi"):
        values = ak.to_numpy(ak.flatten(events[name]))
        noise = rng.normal(0, 0.02, len(values)).astype(np.float32)
        moved = values * np.exp(noise) if name == "Jet_pt" else values + noise
        changed[name] = ak.unflatten(moved, ak.num(events[name]))
    return events | changed


def write_copy(source: Path, target: Path, copy: int) -> None:
    """Write all the trees of a file anew. Every copy but number 0 is jittered."""
    rng = np.random.default_rng([copy, *source.name.encode()])
    with uproot.open(source) as old, uproot.recreate(target, compression=uproot.ZSTD(1)) as new:
        for tree in old.keys(cycle=False):
            arrays = old[tree].arrays(filter_name=lambda name: name != "nJet")
            branches = {name: arrays[name] for name in arrays.fields}
            if tree == "Events" and copy:
                branches = jittered(branches, copy, rng)
            new.mktree(tree, {name: values.type.content for name, values in branches.items()}).extend(branches)


def prepare(data: Path, folder: Path, copies: int) -> Keys:
    """Write the copies that the folder lacks, and return their config, whose paths start from that folder."""
    folder.mkdir(parents=True, exist_ok=True)
    config = showered_config(data, *FILE_STEMS)
    for period in config["years"].values():
        period["luminosity"] *= copies
    for sample, stem in FILE_STEMS.items():
        config["samples"][sample]["files"] = [f"{stem}_{{year}}_{copy}.root" for copy in range(copies)]
        for year in config["years"]:
            for copy in range(copies):
                target = folder / f"{stem}_{year}_{copy}.root"
                if not target.exists():
                    write_copy(data / f"{stem}_{year}.root", target, copy)
    return config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "showered")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--work", type=Path, default=OUT / "large", help="must hold no earlier run")
    options = parser.parse_args()
    rows = []
    for copies in options.copies:
        config = prepare(options.data, options.work, copies)
        cost = measure_run(config, options.work / f"copies_{copies}")
        rows.append([copies, *cost.cells()])
    print(table(["copies", *COST_TITLES], rows))


if __name__ == "__main__":
    main()
