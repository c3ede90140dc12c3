"""Mass scans on the showered data: the shared SvB, significances with no signal, an added signal, and the cost."""

import argparse
import json
import shutil
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
from bench import COST_TITLES, OUT, ROOT, SHARED, Keys, measure_run, showered_config, table

import hh4b_coffea
from hh4b_coffea import pipeline, toy
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.preflight.job import Where, prepared
from hh4b_coffea.stats.best_fit import best_fit
from hh4b_coffea.toy.trees import write_trees

DATA = SHARED / "data" / "showered"
SIGNALS = SHARED / "data" / "resonances"
LUMINOSITIES = {2017: 41.5, 2018: 59.8}
CROSS_SECTION = 100  # fb, of every signal
HH = ["x300", "x400", "x500", "x600", "x800", "x1000"]
YH = ["x400_y70", "x400_y200", "x600_y70", "x600_y200", "x600_y350", "x800_y70", "x800_y200", "x800_y350"]
ADDED = "x600_y200"
ONE_METHOD = {"blind": False, "methods": ["fvt"], "closure": False}
FEW_REPLICAS = {"uncertainty": {"replicas": 12}}
STAGES_OF_THE_SIGNALS = ("svb", "scores", "leak", "fit", "writing")
# The pseudo-data with no signal.
PARTS_OF_THE_DATA = 4
PARTS_OF_THE_TRUTH = 6
TOYS = 6
TOY_MASSES = (320, 400, 500, 650, 800)


def signal(name: str, **keys: Any) -> Keys:
    """The config of a signal that is named after its masses, such as x600 or x600_y200."""
    mass, _, second_mass = name.removeprefix("x").partition("_y")
    config = {"files": str(SIGNALS / f"{name}_{{year}}.root"), "cross_section": CROSS_SECTION, "mass": int(mass)}
    if second_mass:
        config["second_mass"] = int(second_mass)
    return config | keys


def scan_of(names: list[str], *further_samples: str, own_svb: bool = False) -> Keys:
    """The config of an unblinded scan of these signals, with FvT alone."""
    signals = {name: signal(name, own_svb=own_svb) for name in names}
    return showered_config(DATA, "data", "ttbar", *further_samples, signals=signals, **ONE_METHOD)


def summary_of(config: Keys, out: Path) -> dict[str, Any]:
    """The summary of a run, which is made unless the folder holds a finished one."""
    if not (out / "summary.json").exists():
        hh4b_coffea.run(config, out, executor="iterative", workers=1, quiet=True)
    return json.loads((out / "summary.json").read_text())


def shared(work: Path) -> str:
    """The limits of the shared network over those of one for each mass."""
    one_for_all = summary_of(scan_of(HH), work / "hh")
    one_number_each = summary_of(scan_of(HH, own_svb=True), work / "hh_own")
    shutil.copy(work / "hh" / "plots" / "mass_limits.png", ROOT / "docs" / "images")
    rows = [
        ["shared [fb]", *_median_limits(one_for_all).round(1)],
        ["`own_svb` [fb]", *_median_limits(one_number_each).round(1)],
        ["ratio", *(f"{ratio:.2f}" for ratio in _median_limits(one_for_all) / _median_limits(one_number_each))],
    ]
    times = (
        f"The signals' stages take {_seconds_for_signals(one_for_all):.0f} s with the shared SvB, and "
        f"{_seconds_for_signals(one_number_each):.0f} s with `own_svb`."
    )
    return table(["expected limit", *HH], rows) + f"\n\n{times}"


def _median_limits(summary: dict[str, Any]) -> np.ndarray:
    return np.array([summary["signals"][name]["limit_fb"]["expected"][2] for name in HH])


def _seconds_for_signals(summary: dict[str, Any]) -> float:
    return sum(summary["seconds"][stage] for stage in STAGES_OF_THE_SIGNALS)


def null(work: Path) -> str:
    """Signed local significances where there is no signal."""
    of_parts = [_of_a_part(number, work) for number in range(PARTS_OF_THE_DATA)]
    of_toys = [_of_a_toy(seed, work) for seed in range(TOYS)]
    significances = {
        f"{PARTS_OF_THE_DATA} independent parts of the data": of_parts,
        f"{TOYS} independent toys": of_toys,
        f"{PARTS_OF_THE_TRUTH} parts of the truth, against one model": _against_the_truth(work),
    }
    rows = []
    for title, values in significances.items():
        rows.append([title, np.size(values), f"{np.mean(values):+.2f}", f"{np.std(values, ddof=1):.2f}"])
    return table(["pseudo-data", "fits", "mean", "width"], rows)


def _significances(summary: dict[str, Any]) -> dict[str, float]:
    return {name: result["best_fit"]["signed_significance"] for name, result in summary["signals"].items()}


def _of_a_part(number: int, work: Path) -> list[float]:
    """The significances of a whole analysis of one part of the data."""
    config = scan_of(HH) | {"seed": number} | FEW_REPLICAS
    for year, luminosity in LUMINOSITIES.items():
        path = DATA / f"data_{year}.root"
        with uproot.open(path) as file:
            edges = np.linspace(0, file["Events"].num_entries, PARTS_OF_THE_DATA + 1).astype(int).tolist()
        entries = {"object_path": "Events", "steps": [edges[number : number + 2]]}
        fileset = work / f"part_{number}_{year}.json"
        fileset.write_text(json.dumps({"data": {"files": {str(path): entries}}}))
        samples = {"data": {"fileset": str(fileset)}}
        config["years"][year] = {"luminosity": luminosity / PARTS_OF_THE_DATA, "samples": samples}
    return list(_significances(summary_of(config, work / f"part_{number}")).values())


def _of_a_toy(seed: int, work: Path) -> list[float]:
    """The significances of a whole analysis of one year of the toy."""
    rng = np.random.default_rng([21, seed])
    folder = work / f"toy_{seed}_inputs"
    toy.write_data(folder / "data.root", toy.data(2018, rng), 2018, rng)
    toy.write_simulation(folder / "ttbar.root", toy.simulated_ttbar(25_000, rng), 2018, rng)
    signals = {}
    for mass in TOY_MASSES:
        toy.write_simulation(folder / f"x{mass}.root", toy.resonance(2500, mass, rng), 2018, rng)
        signals[f"x{mass}"] = {"files": folder / f"x{mass}.root", "cross_section": CROSS_SECTION, "mass": mass}
    config = {
        "samples": {"data": folder / "data.root", "ttbar": {"files": folder / "ttbar.root", "cross_section": 380_000}},
        "signals": signals,
        "luminosity": LUMINOSITIES[2018],
        "input": showered_config(DATA)["input"],
    }
    return list(_significances(summary_of(config | ONE_METHOD | FEW_REPLICAS, work / f"toy_{seed}")).values())


def _against_the_truth(work: Path) -> list[float]:
    """The significances of independent four-tag SRs against one background model, whose errors are common to all."""
    config, folder = load_config(scan_of(HH, "truth"))
    with prepared(config, folder, work / "hh", Where("iterative", 1), quiet=True) as job:
        study = pipeline.analyse(job)
    assert study.search
    truth = study.samples["truth"]
    part_of_event = np.arange(len(truth.weight)) % PARTS_OF_THE_TRUTH
    significances = []
    for fit in study.search.signals.values():
        for part in range(PARTS_OF_THE_TRUTH):
            counts = fit.layout.sums(truth, (part_of_event == part).astype(float))
            significances.append(best_fit(fit.model.with_data(counts)).signed_significance)
    return significances


def added(work: Path) -> str:
    """X → YH, with no signal and then with one of about 8σ."""
    config = scan_of(YH) | {"selection": {"preset": "cms_yh"}} | FEW_REPLICAS
    before = summary_of(config, work / "yh")
    fit_before = before["signals"][ADDED]["best_fit"]
    strength = 10 * fit_before["error"]  # The error grows with the signal.
    _write_added(strength, work)
    data = config["samples"]["data"]
    data["files"] = [data["files"], str(work / "added_{year}.root")]
    after = summary_of(config, work / "yh_added")
    fit_after = after["signals"][ADDED]["best_fit"]

    rows = []
    for title, summary in {"no signal": before, f"with {ADDED}": after}.items():
        significances = _significances(summary)
        rows.append([title, *(f"{significances[name]:+.1f}" for name in YH)])
    words = (
        f"The largest excess is at {after['resonances']['largest']}. The fit finds {fit_after['mu'] / strength:.0%} of "
        f"the added strength, of which {fit_before['mu'] / strength:+.0%} was there without it."
    )
    return table(["local σ", *YH], rows) + f"\n\n{words}"


def expected_events(name: str, year: int, cross_section: float) -> ak.Array:
    """A sample's events, with the ``weight`` that makes them its expected share of that year's data."""
    with uproot.open(SIGNALS / f"{name}_{year}.root") as file:
        events = file["Events"].arrays(how="zip")
        sum_of_weights = file["Runs"]["genEventSumw"].array().to_numpy().sum()
    events["weight"] = events.genWeight.to_numpy() * (cross_section * LUMINOSITIES[year] / sum_of_weights)
    return events


def _write_added(strength: float, folder: Path) -> None:
    """Write a signal's events, three-tag ones too, as data: with weights that make them its expected share."""
    for year in LUMINOSITIES:
        events = expected_events(ADDED, year, CROSS_SECTION * strength)
        weight = events.weight.to_numpy()
        # Data have no negative weights, so the others are scaled to keep the total.
        is_positive = weight > 0
        positive = weight[is_positive]
        numbers = np.arange(1, len(positive) + 1) + 10**6
        branches = dict.fromkeys(("run", "luminosityBlock", "event"), numbers)
        branches |= {"Jet": events.Jet[is_positive], "genWeight": positive * weight.sum() / positive.sum()}
        write_trees(folder / f"added_{year}.root", {"Events": branches})


def cost(work: Path) -> str:
    """A default run, and 100 hypotheses with toys. The six samples serve in turn, under masses near their own."""
    hypotheses = {}
    for number in range(100):
        turn, sample = divmod(number, len(HH))
        keys = signal(HH[sample])
        hypotheses[f"x{number}"] = keys | {"mass": keys["mass"] + turn}
    scan = showered_config(DATA, "data", "ttbar", signals=hypotheses, blind=False, fit={"toys": 1000})
    configs = {"one signal": showered_config(DATA, "data", "ttbar", "signal"), "100 hypotheses, 1,000 toys": scan}
    rows = []
    for number, (title, config) in enumerate(configs.items()):
        out = work / f"cost_{number}"
        shutil.rmtree(out, ignore_errors=True)
        rows.append([title, *measure_run(config, out).cells()])
    return table(["run", *COST_TITLES], rows)


def main() -> None:
    parts = {part.__name__: part for part in (shared, null, added, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--work", type=Path, default=OUT / "resonances", help="finished runs are kept here")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        print(parts[name](options.work), end="\n\n")


if __name__ == "__main__":
    main()
