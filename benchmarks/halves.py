"""A model from half of the showered data, applied to the other half by ``hh4b apply``."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import uproot
from bench import OUT, SHARED, measure_command, showered_config, table

import hh4b_coffea

DATA = SHARED / "data" / "showered"
METHODS = ["fvt", "ot_fvt", "ot_knn"]
Friends = dict[str, np.ndarray]


def write_halves(source: Path, folder: Path) -> None:
    """Deal a file's events at random into ``first_…`` and ``second_…``."""
    arrays = uproot.open(source)["Events"].arrays(filter_name=lambda name: name != "nJet")
    is_first = np.random.default_rng(list(source.name.encode())).random(len(arrays)) < 0.5
    for half, chosen in {"first": is_first, "second": ~is_first}.items():
        branches = {name: arrays[name][chosen] for name in arrays.fields}
        with uproot.recreate(folder / f"{half}_{source.name}", compression=uproot.ZSTD(1)) as file:
            file.mktree("Events", {name: values.type.content for name, values in branches.items()}).extend(branches)


def sr_friends(folders: list[Path], sample: str, tags: int) -> Friends:
    """The friend trees' branches for a sample's SR events with so many tags."""
    paths = []
    for folder in folders:
        by_input = json.loads((folder / "summary.json").read_text())["weight_files"][sample]
        paths += [f"{folder / path}:weights" for path in by_input.values()]
    friends = uproot.concatenate(paths, filter_name=["region", "tags", "svb", "w_*"], library="np")
    chosen = (friends["region"] == 1) & (friends["tags"] == tags)
    return {name: values[chosen] for name, values in friends.items()}


def total(friends: Friends, weight: str, above: float) -> float:
    return float(friends[weight][friends["svb"] >= above].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=OUT / "halves")
    work = parser.parse_args().work.absolute()
    work.mkdir(parents=True, exist_ok=True)

    quick = {"uncertainty": {"replicas": 0, "extrapolation": False}, "closure": False}
    config = showered_config(DATA, "data", "ttbar", "signal", "truth", **quick)
    config["samples"]["data"]["files"] = str(work / "first_data_{year}.root")
    config["samples"]["truth"]["scale"] /= 2
    for year, period in config["years"].items():
        period["luminosity"] /= 2
        write_halves(DATA / f"data_{year}.root", work)
    run = hh4b_coffea.run(config, work / "run").path
    for year in config["years"]:
        apply = ["apply", run, work / f"second_data_{year}.root", "--year", year, "--out", work / str(year)]
        print(year, measure_command(sys.executable, "-m", "hh4b_coffea", *apply))

    own = sr_friends([run], "data", 3)
    other = sr_friends([work / str(year) for year in config["years"]], "data", 3)
    truth = sr_friends([run], "truth", 4)
    ttbar = sr_friends([run], "ttbar", 4)
    top_tenth = np.quantile(own["svb"], 0.9, weights=own["w_fvt"], method="inverted_cdf")
    rows = []
    for method in METHODS:
        cells = []
        for above in (0, top_tenth):
            applied = total(other, f"w_{method}", above)
            multijet = total(truth, "w_sample", above) - total(ttbar, "w_sample", above)
            cells += [applied / total(own, f"w_{method}", above), applied / multijet]
        rows.append([method, *(f"{ratio:.3f}" for ratio in cells)])
    print(table(["method", "yield / own half", "yield / truth", "top tenth / own half", "top tenth / truth"], rows))


if __name__ == "__main__":
    main()
