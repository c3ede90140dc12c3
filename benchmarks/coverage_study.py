"""Do the errors cover? Whole analyses, with default settings, of fresh samples from scenarios with a known truth."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import OUT, SHARED, table
from scenarios import SCENARIOS, Analysis, Draw, analysed, config_of, draw, kept_results, visibility

from hh4b_coffea.analysis.validation.unblinded import misfit_warning, steps_in_the_sr
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.estimate import best_fit
from hh4b_coffea.fit.limits import Exclusion, sensitivity
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.study import NAMES

DATASETS, BEST_BINS = 20, 2
STRENGTHS = (0.0, 2.0, 5.0)


class Trial(NamedTuple):
    scenario: str
    seed: int

    @property
    def strength(self) -> float:
        return STRENGTHS[self.seed % len(STRENGTHS)]

    def rng(self, use: int) -> np.random.Generator:
        return np.random.default_rng([list(SCENARIOS).index(self.scenario), self.seed, use])


def _method(
    method: str, trial: Trial, config: Config, analysis: Analysis, truth: Draw, datasets: list[Sample]
) -> dict[str, Any]:
    builder, templates, samples = analysis.builder, analysis.templates, analysis.samples
    signal, blind, _ = builder.build(method)
    bias, near_sr = templates.assessment("svb").biases[method], templates.near_sr
    models = [builder.model(method, observed=builder.layout.sums(one)) for one in datasets]
    fits = [best_fit(model) for model in models]

    template = builder.templates[method]
    error = np.sqrt(template.error() ** 2 + blind.simulation_variance)
    background = blind.background - trial.strength * (signal.three_tag + signal.learnt)
    pulls = (background - sum(builder.layout.sums(one) for one in truth.background)) / error
    best = np.concatenate([np.arange(bins.start, bins.stop)[-BEST_BINS:] for _, bins in blind.spans()])

    def misfit(data: Sample, strength: float) -> bool:
        net = templates.absorbed["signal"][method].net(samples["signal"], max(strength, 0))
        return bool(
            misfit_warning(steps_in_the_sr(samples | {"four_tag": data}, config, templates.models, method, net))
        )

    return {
        "pulls": [fit.pull(trial.strength) for fit in fits],
        "covered": [
            bool(Exclusion(model).log_cls(trial.strength) > np.log(0.05)) for model in models if trial.strength
        ],
        "background": pulls[best].tolist(),
        "error_ratio": sensitivity(blind) * float((blind.signal.nominal**2 / blind.background).sum()) ** 0.5,
        "growth": float(bias.growth[1:].max()),
        "step": near_sr.size if near_sr else 0.0,
        "warned": bool(bias.warning or (near_sr and near_sr.warning)),
        "misfits": [
            misfit(one, fit.mu) for one, fit in zip(datasets, fits, strict=True) if method == templates.recommended
        ],
    }


def _trial(data: Path, trial: Trial) -> dict[str, Any]:
    """The models never see the SR's four-tag data, so one analysis can be fitted to many draws of those."""
    scenario, rng = SCENARIOS[trial.scenario], trial.rng(1)
    config = config_of(scenario, seed=trial.seed)
    ttbar = (1 + config.fit.ttbar_uncertainty) ** rng.normal()
    drawn = draw(scenario, data, trial.strength, trial.rng(0), ttbar)
    analysis = analysed(drawn.samples, config)
    score = analysis.scorer.sample
    truth = Draw(analysis.samples, [score("", one) for one in drawn.background], score("", drawn.signal))
    datasets = [truth.unblinded(trial.strength, rng) for _ in range(DATASETS)]
    found = {method: _method(method, trial, config, analysis, truth, datasets) for method in config.methods}
    return found | {"recommended": found[analysis.templates.recommended]}


def _covered(results: list[dict[str, Any]]) -> str:
    """The fits of one analysis share its template, so the error comes from the scatter between analyses."""
    shares = [np.mean(one["covered"]) for one in results if one["covered"]]
    return f"{np.mean(shares):.1%} ± {np.std(shares, ddof=1) / np.sqrt(len(shares)):.1%}" if len(shares) > 1 else ""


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
    return [
        *_pulls(results),
        _covered(results),
        f"{background.mean():+.2f}",
        f"{background.std():.2f}",
        f"{_mean(results, 'error_ratio'):.2f}",
    ]


def _warning(results: list[dict[str, Any]]) -> list[object]:
    warned = np.array([np.logical_or(one["warned"], one["misfits"]) for one in results])
    misled = (np.abs([one["pulls"] for one in results]) > 3) & ~warned
    sizes = f"{_mean(results, 'growth'):.1f}", f"{_mean(results, 'step'):.0%}"
    return [
        *_pulls(results),
        _covered(results),
        *sizes,
        f"{_mean(results, 'warned'):.0%}",
        f"{warned.mean():.0%}",
        f"{misled.mean():.1%}",
    ]


def tables(found: dict[Trial, dict[str, Any]], data: Path) -> str:
    """Of the sound scenarios, and then of the warnings."""

    def of(wanted: Any, method: str = "recommended", breaks: bool = False) -> list[dict[str, Any]]:
        chosen = (trial for trial in found if SCENARIOS[trial.scenario].breaks == breaks and wanted(trial))
        return [found[trial][method] for trial in chosen]

    def scenario(name: str) -> tuple[str, list[dict[str, Any]]]:
        title = name + " (held out)" * SCENARIOS[name].held_out
        return title, of(lambda trial: trial.scenario == name, breaks=SCENARIOS[name].breaks)

    groups = {"all sound scenarios": (sound := of(lambda _: True))}
    for title, held_out in (("the open ones", False), ("the held-out ones", True)):
        groups[title] = of(lambda trial, held_out=held_out: SCENARIOS[trial.scenario].held_out == held_out)
    for strength in STRENGTHS:
        groups[f"at μ = {strength:g}"] = of(lambda trial, strength=strength: trial.strength == strength)
    groups |= {f"by {NAMES[method]}": of(lambda _: True, method) for method in ("fvt", "ot_fvt", "ot_knn")}
    groups |= dict(scenario(name) for name in SCENARIOS if not SCENARIOS[name].breaks)
    covering = [[title, len(results), *_covering(results)] for title, results in groups.items() if results]
    warning = [["all sound scenarios", len(sound), "", *_warning(sound)]]
    for name, one in SCENARIOS.items():
        title, results = scenario(name)
        if one.breaks and results:
            warning.append([title, len(results), f"{visibility(one, data):.1f}", *_warning(results)])
    pulls, warned = (
        ["μ: mean pull", "width", "limit covers"],
        ["growth", "step allowed", "warned blind", "warned at all", "misled"],
    )
    first = table(["", "analyses", *pulls, "background: mean pull", "width", "σ(μ)/σ_stat"], covering)
    return first + "\n\n" + table(["", "analyses", "visible [σ]", *pulls, *warned], warning)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="holds the folders qcd and showered")
    parser.add_argument(
        "--seeds", type=int, default=15, help="analyses in a scenario; a large or breaking one gets two fifths"
    )
    parser.add_argument("--first", type=int, default=200, help="the first seed; settings were chosen on lower ones")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--work", type=Path, default=OUT / "coverage", help="finished analyses are kept here")
    options = parser.parse_args()
    trials = [
        Trial(name, options.first + k)
        for k in range(options.seeds)
        for name, scenario in SCENARIOS.items()
        if (scenario.size == 1 and not scenario.breaks) or k < 2 * options.seeds // 5
    ]
    print(tables(kept_results(_trial, trials, options), options.data))


if __name__ == "__main__":
    main()
