"""A default run on jittered copies of the showered samples, beside the same on one copy."""

import argparse
import json
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from bench import OUT, SHARED, measure_command, showered_config, table

SAMPLES = {"data": "data", "ttbar": "ttbar", "signal": "hh_kl1"}


def write_copy(source: Path, target: Path, copy: int) -> None:
    """Jets move by 2% in pT and 0.02 in η and φ, and the events get new numbers."""
    rng = np.random.default_rng([copy, *source.name.encode()])
    with uproot.open(source) as old, uproot.recreate(target, compression=uproot.ZSTD(1)) as new:
        for name in old.keys(cycle=False):
            arrays = old[name].arrays(filter_name=lambda key: key != "nJet")
            columns = {key: arrays[key] for key in arrays.fields}
            for key in ("Jet_pt", "Jet_eta", "Jet_phi") if name == "Events" and copy else ():
                values = ak.to_numpy(ak.flatten(arrays[key]))
                noise = rng.normal(0, 0.02, len(values)).astype(np.float32)
                columns[key] = ak.unflatten(
                    values * np.exp(noise) if key == "Jet_pt" else values + noise, ak.num(arrays[key])
                )
            if name == "Events":
                columns["event"] = columns["event"] + np.uint64(copy << 40)
            new.mktree(name, {key: value.type.content for key, value in columns.items()}).extend(columns)


def prepare(data: Path, folder: Path, copies: int) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    config = showered_config(data, *SAMPLES)
    for year, period in config["years"].items():
        period["luminosity"] *= copies
        for name, stem in SAMPLES.items():
            config["samples"][name]["files"] = [f"{stem}_{{year}}_{copy}.root" for copy in range(copies)]
            for copy in range(copies):
                if not (target := folder / f"{stem}_{year}_{copy}.root").exists():
                    write_copy(data / f"{stem}_{year}.root", target, copy)
    (path := folder / f"copies_{copies}.yaml").write_text(json.dumps(config))
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "showered")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--work", type=Path, default=OUT / "large", help="must hold no earlier run")
    options, rows = parser.parse_args(), []
    for copies in options.copies:
        config = prepare(options.data, options.work, copies)
        cost = measure_command(sys.executable, "-m", "hh4b_coffea", "run", config, "--out", config.with_suffix(""))
        rows.append([copies, f"{cost.cpu:.0f}", f"{cost.wall:.0f}", f"{cost.gigabytes:.1f}"])
    print(table(["copies", "CPU [s]", "wall [s]", "peak [GB]"], rows))
