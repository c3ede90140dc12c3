"""Do the errors cover? Whole analyses, with the default settings, of fresh samples from worlds with a known truth."""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import OUT, SHARED, showered_config, table
from worlds import WORLDS, Draw, draw

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.bias import USUAL
from hh4b_coffea.analysis.scores import Scorer
from hh4b_coffea.analysis.uncertainties import Templates
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.estimate import best_fit
from hh4b_coffea.fit.limits import sensitivity
from hh4b_coffea.fit.search import Binned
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


def analysed(data: Path, trial: Trial) -> tuple[Config, Draw, Templates]:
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


def judged(trial: Trial, config: Config, drawn: Draw, templates: Templates) -> dict[str, Any]:
    """The models never see the SR's four-tag data, so one analysis can be fitted to many draws of those."""
    variable = histograms.variables(config, drawn.samples["three_tag"])["svb"]
    binned, biases = Binned(drawn.samples, templates, variable, config), templates.assessment("svb").biases
    truth = sum(binned.layout.sums(one) for one in drawn.background)
    datasets = trial.rng(1).poisson(truth + trial.strength * binned.layout.sums(drawn.signal), (DATASETS, len(truth)))
    found = {}
    for method in config.methods:
        model, bias = binned.model(method), biases[method]
        error = np.sqrt(
            binned.templates[method].error() ** 2 + model.background_variance - binned.templates[method].variance
        )
        best = np.concatenate([np.arange(bins.start, bins.stop)[-BEST_BINS:] for _, bins in model.spans()])
        found[method] = {
            "pulls": [best_fit(model.with_data(one)).pull(trial.strength) for one in datasets],
            "background": ((model.background - truth) / error)[best].tolist(),
            "price": sensitivity(model) * float((model.signal.nominal**2 / model.background).sum()) ** 0.5,
            "growth": float((np.hypot(bias.width, bias.shift) / USUAL)[1:].max()),
            "warned": bool(bias.warning),
        }
    return found | {"recommended": found[templates.recommended]}


def _trial(data: Path, trial: Trial) -> dict[str, Any]:
    return judged(trial, *analysed(data, trial))


def row(title: str, results: list[dict[str, Any]]) -> list[object]:
    pulls, background = (
        np.array([one["pulls"] for one in results]),
        np.concatenate([one["background"] for one in results]),
    )
    return [
        title,
        len(results),
        f"{pulls.mean():+.2f} ± {pulls.mean(axis=1).std() / np.sqrt(max(len(results) - 1, 1)):.2f}",
        f"{pulls.std():.2f}",
        f"{background.mean():+.2f}",
        f"{background.std():.2f}",
        *(f"{np.mean([one[key] for one in results]):.2f}" for key in ("price", "growth")),
        sum(one["warned"] for one in results),
    ]


def tables(found: dict[Trial, dict[str, Any]]) -> str:
    def of(wanted: Any, method: str = "recommended") -> list[dict[str, Any]]:
        return [result[method] for trial, result in found.items() if wanted(trial, WORLDS[trial.world])]

    groups = {"all sound worlds": of(lambda _, world: not world.breaks)}
    for title, sealed in (("the open ones", False), ("the sealed ones", True)):
        groups[title] = of(lambda _, world, sealed=sealed: not world.breaks and world.sealed == sealed)
    for title, strength in (("without signal", 0), ("with signal", 1)):
        groups[title] = of(lambda trial, world, strength=strength: not world.breaks and trial.strength == strength)
    groups |= {f"by {NAMES[m]}": of(lambda _, world: not world.breaks, m) for m in ("fvt", "ot_fvt", "ot_knn")}
    groups |= {
        name + " (sealed)" * WORLDS[name].sealed: of(lambda trial, _, name=name: trial.world == name) for name in WORLDS
    }
    titles = ["", "analyses", "μ: mean pull", "width", "background: mean pull", "width", "price", "growth", "warned"]
    return table(titles, [row(title, results) for title, results in groups.items() if results])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="holds the folders qcd and showered")
    parser.add_argument("--seeds", type=int, default=15, help="analyses in each sound world; the others get two fifths")
    parser.add_argument("--first", type=int, default=100, help="the first seed; settings were chosen on lower ones")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--work", type=Path, default=OUT / "coverage", help="finished analyses are kept here")
    options = parser.parse_args()
    trials = [
        Trial(name, options.first + k)
        for k in range(options.seeds)
        for name, world in WORLDS.items()
        if not world.breaks or k < 2 * options.seeds // 5
    ]
    paths = {trial: options.work / f"{list(WORLDS).index(trial.world)}_{trial.seed}.json" for trial in trials}
    missing = [trial for trial in trials if not paths[trial].exists()]
    options.work.mkdir(parents=True, exist_ok=True)
    with open_compute("futures", options.workers, None) as compute:
        for trial, result in zip(missing, compute.tasks.map(_trial, options.data, missing), strict=True):
            paths[trial].write_text(json.dumps(result))
    print(tables({trial: json.loads(path.read_text()) for trial, path in paths.items()}))


if __name__ == "__main__":
    main()
