"""Is a signal found whole, and is the background right where it would be? Analyses of one draw with and without it."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import OUT, SHARED, table
from scenarios import SCENARIOS, Analysis, analysed, config_of, draw, kept_results
from scipy.optimize import brentq

from hh4b_coffea.fit.estimate import best_fit, expected_significance
from hh4b_coffea.fit.model import FitModel
from hh4b_coffea.fit.net_signal import missed_shares
from hh4b_coffea.study import NAMES

SIGNIFICANCES, METHODS = (3, 10), ("fvt", "ot_fvt", "ot_knn")
TESTED = ("toy", "showered, smooth", "partons, smooth")
# Neither the replicas nor the validation regions change a weight.
QUICK = {"uncertainty": {"replicas": 0, "extrapolation": False}}
SIGNAL_WEIGHT = 0.25  # Lighter events, and more of them, so that the added signal hardly fluctuates.


class Trial(NamedTuple):
    scenario: str
    seed: int

    def analysed(self, data: Path, strength: float) -> Analysis:
        """The background events are the same at any strength."""
        scenario, rng = (
            SCENARIOS[self.scenario],
            np.random.default_rng([list(SCENARIOS).index(self.scenario), self.seed, 2]),
        )
        drawn = draw(scenario, data, strength, rng, signal_weight=SIGNAL_WEIGHT)
        return analysed(drawn.samples, config_of(scenario, seed=self.seed, **QUICK))


def strength_for(model: FitModel, significance: float) -> float:
    def short_by(strength: float) -> float:
        signal = replace(model.signal, nominal=strength * model.signal.nominal, variance=0 * model.signal.variance)
        return expected_significance(replace(model, signal=signal)) - significance

    return brentq(short_by, 0.01, 100, rtol=1e-3)


def share_found(without: Analysis, added: Analysis, method: str, strength: float) -> float:
    """The data are the signal, plus the background as the run without it predicts that, in the other run's bins."""
    builder, three_tag = added.builder, added.scorer.sample("", without.samples["three_tag"])
    model = builder.model(method)
    multijet = builder.layout.sums(three_tag, without.templates.weights[method])
    simulated = sum(one.nominal for one in list(model.backgrounds.values())[1:])
    counts = multijet + simulated + strength * builder.signal(method).four_tag
    return best_fit(builder.model(method, observed=counts)).mu / strength


def top_bins(analysis: Analysis, method: str) -> list[float]:
    """The multijet model, and the known ratio on the same events, in the channels' top bins together."""
    layout, three_tag = analysis.builder.layout, analysis.samples["three_tag"]
    top = [bins.stop - 1 for _, bins in analysis.builder.model(method).spans()]
    weights = analysis.templates.weights[method], three_tag.values["true_weight"]
    return [float(layout.sums(three_tag, weight)[top].sum()) for weight in weights]


def _trial(data: Path, trial: Trial) -> dict[str, Any]:
    without = trial.analysed(data, 0.0)
    builder, found = without.builder, {}
    for method in METHODS:
        missed = missed_shares(builder.model(method), builder.signal(method))
        found[method] = {"top": top_bins(without, method), "missed": missed and list(missed)}
    for significance in SIGNIFICANCES:
        strength = strength_for(builder.model(METHODS[0]), significance)
        added = trial.analysed(data, strength)
        for method in METHODS:
            found[method][str(significance)] = share_found(without, added, method, strength)
    return found


def _mean(values: list[float], form: str = ".1%") -> str:
    return f"{np.mean(values):{form}} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.1%}"


def results_table(found: dict[Trial, dict[str, Any]]) -> str:
    rows = []
    for scenario in (*dict.fromkeys(trial.scenario for trial in found), "all"):
        for method in METHODS:
            own = [one[method] for trial, one in found.items() if scenario in (trial.scenario, "all")]
            shares = (_mean([one[str(significance)] for one in own]) for significance in SIGNIFICANCES)
            top = _mean([one["top"][0] / one["top"][1] - 1 for one in own], "+.1%")
            rows.append(
                [scenario, NAMES[method], len(own), f"{np.mean([sum(one['missed']) for one in own]):.0%}", *shares, top]
            )
    titles = [f"found at {significance}σ" for significance in SIGNIFICANCES]
    return table(["scenario", "model", "draws", "absorbed", *titles, "top bin over truth"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="holds the folders qcd and showered")
    parser.add_argument("--scenarios", nargs="+", default=TESTED, choices=list(SCENARIOS), metavar="SCENARIO")
    parser.add_argument("--seeds", type=int, default=16, help="draws from each scenario")
    parser.add_argument("--first", type=int, default=300, help="the first seed; settings were chosen on lower ones")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--work", type=Path, default=OUT / "recovery", help="finished draws are kept here")
    options = parser.parse_args()
    trials = [Trial(name, options.first + k) for k in range(options.seeds) for name in options.scenarios]
    print(results_table(kept_results(_trial, trials, options)))


if __name__ == "__main__":
    main()
