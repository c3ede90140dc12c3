"""Mass scans on the showered data: the shared SvB, significances with no signal, an added signal, and the cost."""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
from bench import OUT, ROOT, SHARED, measure_command, showered_config, table

import hh4b_coffea
from hh4b_coffea import pipeline, toy
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.stats.best_fit import best_fit

DATA, SIGNALS, YEARS = SHARED / "data" / "showered", SHARED / "data" / "resonances", {2017: 41.5, 2018: 59.8}
HH = [f"x{mass}" for mass in (300, 400, 500, 600, 800, 1000)]
YH = ["x400_y70", "x400_y200", *(f"x{mass}_y{second}" for mass in (600, 800) for second in (70, 200, 350))]
ONE_METHOD = {"blind": False, "methods": ["fvt"], "closure": False}
STRIP = ONE_METHOD | {"selection": {"preset": "cms_yh"}, "uncertainty": {"replicas": 12}}
PARTS, TOYS, TOY_MASSES = 4, 6, (320, 400, 500, 650, 800)
OF_THE_SIGNALS, TRUTHS, ADDED = ("svb", "scores", "leak", "fit", "writing"), 6, "x600_y200"


def signal(name: str, **keys: Any) -> dict[str, Any]:
    masses = dict(zip(("mass", "second_mass"), map(int, name[1:].split("_y")), strict=False))
    return {"files": str(SIGNALS / f"{name}_{{year}}.root"), "cross_section": 100} | masses | keys


def scan_of(names: list[str], own_svb: bool = False, *samples: str, **keys: Any) -> dict[str, Any]:
    signals = {name: signal(name, own_svb=own_svb) for name in names}
    return showered_config(DATA, "data", "ttbar", *samples, signals=signals, **keys)


def summary_of(config: dict[str, Any], out: Path) -> dict[str, Any]:
    if not (out / "summary.json").exists():
        hh4b_coffea.run(config, out, executor="iterative", workers=1, quiet=True)
    return json.loads((out / "summary.json").read_text())


def shared(work: Path) -> str:
    """The limits of the shared network over those of one for each mass."""
    ours, own = (
        summary_of(scan_of(HH, one, **ONE_METHOD), work / name) for name, one in (("hh", False), ("hh_own", True))
    )
    limits = np.array([[one["signals"][name]["limit_fb"]["expected"][2] for name in HH] for one in (ours, own)])
    rows = [
        ["shared [fb]", *limits[0].round(1)],
        ["`own_svb` [fb]", *limits[1].round(1)],
        ["ratio", *(limits[0] / limits[1]).round(2)],
    ]
    seconds = [sum(one["seconds"][stage] for stage in OF_THE_SIGNALS) for one in (ours, own)]
    shutil.copy(work / "hh" / "plots" / "mass_limits.png", ROOT / "docs" / "images")
    cost = "The signals' stages take {:.0f} s with the shared SvB, and {:.0f} s with `own_svb`.".format(*seconds)
    return table(["expected limit", *HH], rows) + f"\n\n{cost}"


def _against_the_truth(work: Path) -> list[float]:
    """Six independent four-tag SRs, but one background model, whose own errors are then common to all."""
    config = load_config(scan_of(HH, False, "truth", **ONE_METHOD))
    with pipeline.prepared(*config, work / "hh", pipeline.Where("iterative", 1), quiet=True) as job:
        study = pipeline.analyse(job)
    assert study.search
    truth = study.samples["truth"]
    parts = [1.0 * (np.arange(len(truth.weight)) % TRUTHS == k) for k in range(TRUTHS)]
    models = [
        one.model.with_data(one.layout.sums(truth, part)) for one in study.search.signals.values() for part in parts
    ]
    return [best_fit(model).signed_significance for model in models]


def _significances(config: dict[str, Any], out: Path) -> list[float]:
    signals = summary_of(config | {"uncertainty": {"replicas": 12}}, out)["signals"]
    return [one["best_fit"]["signed_significance"] for one in signals.values()]


def _of_a_part(number: int, work: Path) -> list[float]:
    config = scan_of(HH, **ONE_METHOD, seed=number)
    for year, luminosity in YEARS.items():
        path = DATA / f"data_{year}.root"
        with uproot.open(path) as file:
            ends = np.linspace(0, file["Events"].num_entries, PARTS + 1).astype(int)[number : number + 2].tolist()
        fileset = work / f"part_{number}_{year}.json"
        fileset.write_text(json.dumps({"data": {"files": {str(path): {"object_path": "Events", "steps": [ends]}}}}))
        config["years"][year] = {"luminosity": luminosity / PARTS, "samples": {"data": {"fileset": str(fileset)}}}
    return _significances(config, work / f"part_{number}")


def _of_a_toy(seed: int, work: Path) -> list[float]:
    rng, folder, signals = np.random.default_rng([21, seed]), work / f"toy_{seed}_inputs", {}
    toy.write_data(folder / "data.root", toy.data(2018, rng), 2018, rng)
    toy.write_simulation(folder / "ttbar.root", toy.simulated_ttbar(25_000, rng), 2018, rng)
    for mass in TOY_MASSES:
        toy.write_simulation(folder / f"x{mass}.root", toy.resonance(2500, mass, rng), 2018, rng)
        signals[f"x{mass}"] = {"files": folder / f"x{mass}.root", "cross_section": 100, "mass": mass}
    samples = {"data": folder / "data.root", "ttbar": {"files": folder / "ttbar.root", "cross_section": 380_000}}
    config = {"samples": samples, "signals": signals, "luminosity": YEARS[2018], "input": scan_of([])["input"]}
    return _significances(config | ONE_METHOD, work / f"toy_{seed}")


def null(work: Path) -> str:
    """Signed local significances where there is no signal."""
    found = {
        f"{PARTS} independent parts of the data": [_of_a_part(number, work) for number in range(PARTS)],
        f"{TOYS} independent toys": [_of_a_toy(seed, work) for seed in range(TOYS)],
        f"{TRUTHS} parts of the truth, against one model": _against_the_truth(work),
    }
    rows = [[title, np.size(one), f"{np.mean(one):+.2f}", f"{np.std(one, ddof=1):.2f}"] for title, one in found.items()]
    return table(["pseudo-data", "fits", "mean", "width"], rows)


def write_added(strength: float, folder: Path) -> None:
    """All of a signal's events, three-tag ones too, with weights that make them its expected share of the data."""
    for year, luminosity in YEARS.items():
        with uproot.open(SIGNALS / f"{ADDED}_{year}.root") as file:
            events, generated = file["Events"].arrays(how="zip"), file["Runs"]["genEventSumw"].array().to_numpy().sum()
        weight = events.genWeight.to_numpy() * (100 * strength * luminosity / generated)
        chosen, positive = events[weight > 0], weight[weight > 0]
        numbers = {name: np.arange(1, len(chosen) + 1) + 10**6 for name in ("run", "luminosityBlock", "event")}
        with uproot.recreate(folder / f"added_{year}.root") as file:
            branches = numbers | {"Jet": chosen.Jet, "genWeight": positive * weight.sum() / positive.sum()}
            file.mktree("Events", {name: ak.type(one).content for name, one in branches.items()}).extend(branches)


def added(work: Path) -> str:
    """X → YH, with no signal and then with one of about 8σ."""
    config = scan_of(YH, **STRIP)
    before = summary_of(config, work / "yh")["signals"]
    strength = 10 * before[ADDED]["best_fit"]["error"]  # The error grows with the signal.
    write_added(strength, work)
    config["samples"]["data"]["files"] = [config["samples"]["data"]["files"], str(work / "added_{year}.root")]
    after = summary_of(config, work / "yh_added")
    fits = [{name: one["best_fit"] for name, one in signals.items()} for signals in (before, after["signals"])]
    rows = [
        [title, *(f"{fit[name]['signed_significance']:+.1f}" for name in YH)]
        for title, fit in zip(("no signal", f"with {ADDED}"), fits, strict=True)
    ]
    found, alone = (fit[ADDED]["mu"] / strength for fit in reversed(fits))
    words = (
        f"The largest excess is at {after['resonances']['largest']}. The fit finds {found:.0%} of the added strength"
    )
    return table(["local σ", *YH], rows) + f"\n\n{words}, of which {alone:+.0%} was there without it."


def cost(work: Path) -> str:
    """A default run, and 100 hypotheses with toys. The six samples serve in turn, under masses near their own."""
    many = {f"x{k}": signal(HH[k % 6]) for k in range(100)}
    many = {name: one | {"mass": one["mass"] + k // 6} for k, (name, one) in enumerate(many.items())}
    configs = {
        "one signal": showered_config(DATA, "data", "ttbar", "signal"),
        "100 hypotheses, 1,000 toys": showered_config(
            DATA, "data", "ttbar", signals=many, blind=False, fit={"toys": 1000}
        ),
    }
    rows = []
    for number, (title, config) in enumerate(configs.items()):
        with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
            json.dump(config, file)
            file.flush()
            shutil.rmtree(out := work / f"cost_{number}", ignore_errors=True)
            spent = measure_command(sys.executable, "-m", "hh4b_coffea", "run", file.name, "--out", out)
        rows.append([title, f"{spent.cpu:.0f}", f"{spent.wall:.0f}", f"{spent.gigabytes:.1f}"])
    return table(["run", "CPU [s]", "wall [s]", "peak [GB]"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shared, null, added, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--work", type=Path, default=OUT / "resonances", help="finished runs are kept here")
    options = parser.parse_args()
    for name in options.parts:
        print(parts[name](options.work), end="\n\n")
