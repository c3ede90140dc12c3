"""Do the errors cover? Whole analyses, with the default settings, of fresh samples from worlds with a known truth."""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import OUT, SHARED, showered_config, table
from worlds import WORLDS, Draw, draw, visibility

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.models.scores import Scorer
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.unblinded import misfit_warning, steps_in_the_sr
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.estimate import best_fit
from hh4b_coffea.fit.limits import sensitivity
from hh4b_coffea.fit.search import ModelBuilder
from hh4b_coffea.pipeline import model_background
from hh4b_coffea.study import NAMES
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages

DATASETS, BEST_BINS = 20, 2


class Trial(NamedTuple):
    world: str
    seed: int

    @property
    def strength(self) -> float:
        return float(self.seed % 2)

    def rng(self, use: int) -> np.random.Generator:
        return np.random.default_rng([list(WORLDS).index(self.world), self.seed, use])


def analysed(data: Path, trial: Trial) -> tuple[Config, Draw, MultijetTemplates]:
    """The draw comes back with its scores."""
    drawn = draw(WORLDS[trial.world], data, trial.strength, trial.rng(0))
    settings = showered_config(data, "data", "signal", seed=trial.seed)
    if WORLDS[trial.world].kinematics == "qcd":
        settings = {"samples": {"data": "none.root", "signal": "none.root"}, "seed": trial.seed}
    config, stages = load_config(settings)[0], Stages(None, Reporter(quiet=True))
    with open_compute("iterative", 1, None) as compute:
        samples, templates, classifiers = model_background(drawn.samples, config, compute, stages)
    scorer = Scorer({"svb": classifiers["svb"]}, stages)
    background = [scorer.sample("", one) for one in drawn.background]
    return config, Draw(samples, background, scorer.sample("", drawn.signal)), templates


def judged(trial: Trial, config: Config, drawn: Draw, templates: MultijetTemplates) -> dict[str, Any]:
    """The models never see the SR's four-tag data, so one analysis can be fitted to many draws of those."""
    variable = histograms.variables(config, drawn.samples["three_tag"])["svb"]
    binned, biases = ModelBuilder(drawn.samples, templates, variable, config), templates.assessment("svb").biases
    truth = sum(binned.layout.sums(one) for one in drawn.background)
    rng, bend = trial.rng(1), templates.bend
    datasets = [drawn.unblinded(trial.strength, rng) for _ in range(DATASETS)]
    found = {}
    for method in config.methods:
        model, bias = binned.model(method), biases[method]
        error = np.sqrt(
            binned.templates[method].error() ** 2 + model.background_variance - binned.templates[method].variance
        )
        best = np.concatenate([np.arange(bins.start, bins.stop)[-BEST_BINS:] for _, bins in model.spans()])
        fits = [best_fit(model.with_data(binned.layout.sums(one))) for one in datasets]
        misfits = (
            steps_in_the_sr(
                drawn.samples | {"four_tag": one},
                templates.models,
                method,
                max(fit.mu, 0),
                config.uncertainty.near_sr_prior.step,
            )
            for one, fit in zip(datasets, fits, strict=True)
        )
        found[method] = {
            "pulls": [fit.pull(trial.strength) for fit in fits],
            "background": ((model.background - truth) / error)[best].tolist(),
            "price": sensitivity(model) * float((model.signal.nominal**2 / model.background).sum()) ** 0.5,
            "growth": float(bias.growth[1:].max()),
            "bend": bend.size if bend else 0.0,
            "warned": bool(bias.warning or (bend and bend.warning)),
            "misfits": [bool(misfit_warning(one)) for one in misfits] if method == templates.recommended else [],
        }
    return found | {"recommended": found[templates.recommended]}


def _trial(data: Path, trial: Trial) -> dict[str, Any]:
    return judged(trial, *analysed(data, trial))


def _pulls(results: list[dict[str, Any]]) -> list[str]:
    pulls = np.array([one["pulls"] for one in results])
    return [
        f"{pulls.mean():+.2f} ± {pulls.mean(axis=1).std() / np.sqrt(max(len(results) - 1, 1)):.2f}",
        f"{pulls.std():.2f}",
    ]


def _mean(results: list[dict[str, Any]], key: str) -> float:
    return float(np.mean([one[key] for one in results]))


def _covering(results: list[dict[str, Any]]) -> list[object]:
    background = np.concatenate([one["background"] for one in results])
    return [*_pulls(results), f"{background.mean():+.2f}", f"{background.std():.2f}", f"{_mean(results, 'price'):.2f}"]


def _warning(results: list[dict[str, Any]]) -> list[object]:
    warned = np.array([np.logical_or(one["warned"], one["misfits"]) for one in results])
    misled = (np.abs([one["pulls"] for one in results]) > 3) & ~warned
    sizes = f"{_mean(results, 'growth'):.1f}", f"{_mean(results, 'bend'):.0%}"
    return [*_pulls(results), *sizes, f"{_mean(results, 'warned'):.0%}", f"{warned.mean():.0%}", f"{misled.mean():.1%}"]


def tables(found: dict[Trial, dict[str, Any]], data: Path) -> str:
    """Of the sound worlds, and then of the warnings."""

    def of(wanted: Any, method: str = "recommended", breaks: bool = False) -> list[dict[str, Any]]:
        chosen = (trial for trial in found if WORLDS[trial.world].breaks == breaks and wanted(trial))
        return [found[trial][method] for trial in chosen]

    def world(name: str) -> tuple[str, list[dict[str, Any]]]:
        title = name + " (sealed)" * WORLDS[name].sealed
        return title, of(lambda trial: trial.world == name, breaks=WORLDS[name].breaks)

    groups = {"all sound worlds": (sound := of(lambda _: True))}
    for title, sealed in (("the open ones", False), ("the sealed ones", True)):
        groups[title] = of(lambda trial, sealed=sealed: WORLDS[trial.world].sealed == sealed)
    for title, strength in (("without signal", 0), ("with signal", 1)):
        groups[title] = of(lambda trial, strength=strength: trial.strength == strength)
    groups |= {f"by {NAMES[method]}": of(lambda _: True, method) for method in ("fvt", "ot_fvt", "ot_knn")}
    groups |= dict(world(name) for name in WORLDS if not WORLDS[name].breaks)
    covering = [[title, len(results), *_covering(results)] for title, results in groups.items() if results]
    warning = [["all sound worlds", len(sound), "", *_warning(sound)]]
    for name, one in WORLDS.items():
        title, results = world(name)
        if one.breaks and results:
            warning.append([title, len(results), f"{visibility(one, data):.1f}", *_warning(results)])
    pulls, warned = ["μ: mean pull", "width"], ["growth", "bend", "warned blind", "warned at all", "misled"]
    first = table(["", "analyses", *pulls, "background: mean pull", "width", "price"], covering)
    return first + "\n\n" + table(["", "analyses", "visible [σ]", *pulls, *warned], warning)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="holds the folders qcd and showered")
    parser.add_argument(
        "--seeds", type=int, default=15, help="analyses in a world; a large or breaking one gets two fifths"
    )
    parser.add_argument("--first", type=int, default=200, help="the first seed; settings were chosen on lower ones")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--work", type=Path, default=OUT / "coverage", help="finished analyses are kept here")
    options = parser.parse_args()
    trials = [
        Trial(name, options.first + k)
        for k in range(options.seeds)
        for name, world in WORLDS.items()
        if (world.size == 1 and not world.breaks) or k < 2 * options.seeds // 5
    ]
    paths = {trial: options.work / f"{list(WORLDS).index(trial.world)}_{trial.seed}.json" for trial in trials}
    missing = [trial for trial in trials if not paths[trial].exists()]
    options.work.mkdir(parents=True, exist_ok=True)
    with open_compute("futures", options.workers, None) as compute:
        for trial, result in zip(missing, compute.tasks.map(_trial, options.data, missing), strict=True):
            paths[trial].write_text(json.dumps(result))
    print(tables({trial: json.loads(path.read_text()) for trial, path in paths.items()}, options.data))


if __name__ == "__main__":
    main()
