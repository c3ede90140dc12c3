"""Pseudo-experiments that break the method: the showered data's learnt ratio, with a non-closure near the SR.

Settings may be chosen on the open scenarios only. The held-out ones are for the final measurement.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import OUT, SHARED, showered_config, table

from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.coverage.experiment import Experiment, Outcome, run_experiment
from hh4b_coffea.coverage.ratios import DISTORTIONS, Distortion
from hh4b_coffea.coverage.running import source_of
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.coverage.tally import Tally, WarningRates
from hh4b_coffea.preflight.job import Where, prepared
from hh4b_coffea.selection.sample import Sample

# Four-tag events in an experiment's SR.
USUAL = 1000
LARGE = 4000
HIGGS_PEAK = 127  # GeV, in both dijet masses.


def _rise(values: np.ndarray, middle: float, width: float) -> np.ndarray:
    """A smooth step from 0 to 1."""
    return 0.5 + 0.5 * np.tanh((values - middle) / width)


def _from_higgs(sample: Sample) -> np.ndarray:
    return np.hypot(sample.values["m_lead"] - HIGGS_PEAK, sample.values["m_subl"] - HIGGS_PEAK)


def _near_higgs(sample: Sample, width: float) -> np.ndarray:
    """A Gaussian that is 1 on the peak."""
    return np.exp(-((_from_higgs(sample) / width) ** 2))


def _excess(sample: Sample, _: Selection) -> np.ndarray:
    """Heavy events gain 50% at the Higgs mass, and a quarter of that in the middle of the CR."""
    heavy = _rise(sample.values["m_hh"], 420, 80)
    return 1 + 0.5 * heavy * _near_higgs(sample, 21)


def _excess_inside(sample: Sample, _: Selection) -> np.ndarray:
    """Heavy events gain 50% at the Higgs mass, and nothing outside the SR."""
    heavy = _rise(sample.values["m_hh"], 420, 80)
    return 1 + 0.5 * heavy * sample.in_sr * np.exp(-((_from_higgs(sample) / 14) ** 4))


def _ripples(sample: Sample, _: Selection) -> np.ndarray:
    """Heavy events gain and lose up to 60%, all over the plane."""
    heavy = _rise(sample.values["m_hh"], 380, 80)
    lead_wave = np.cos((sample.values["m_lead"] - HIGGS_PEAK) / 13)
    subl_wave = np.cos((sample.values["m_subl"] - HIGGS_PEAK) / 13)
    return 1 + 0.6 * heavy * (lead_wave * subl_wave)


def _strong_excess(sample: Sample, _: Selection) -> np.ndarray:
    """Hard events gain 200% at the Higgs mass."""
    hard = _rise(sample.jets[..., 0].sum(axis=1), 360, 60)
    return 1 + 2 * hard * _near_higgs(sample, 23)


def _deficit(sample: Sample, _: Selection) -> np.ndarray:
    """Events whose jets are close in η lose 70% at the Higgs mass."""
    narrow = 1 - _rise(np.ptp(sample.jets[..., 1], axis=1), 1.4, 0.4)
    return 1 - 0.7 * narrow * _near_higgs(sample, 25)


class Scenario(NamedTuple):
    """A non-closure, and the number of ``four_tag`` events in the SR that it is tried with."""

    distortion: Distortion
    four_tag: int


SCENARIOS = [
    Scenario(Distortion("excess near the SR, large", "", _excess), LARGE),
    Scenario(Distortion("excess near the SR", "", _excess), USUAL),
    Scenario(Distortion("excess inside the SR (held out)", "", _excess_inside), USUAL),
    Scenario(Distortion("strong excess near the SR (held out)", "", _strong_excess), USUAL),
    Scenario(Distortion("ripples everywhere (held out)", "", _ripples), USUAL),
    Scenario(Distortion("deficit near the SR, large (held out)", "", _deficit), LARGE),
    Scenario(DISTORTIONS[0]._replace(name="none"), USUAL),
]


def _analysis(whole: EventSource, task: tuple[Scenario, int]) -> Outcome:
    """The experiment of that number in a scenario, with no signal."""
    scenario, number = task
    at_full_size = whole.four_tag_chance(scenario.distortion)[whole.pool.in_sr].sum()
    source = whole.at(scenario.four_tag / at_full_size)
    return run_experiment(source, Experiment(scenario.distortion, 0.0, number))


def _row(scenario: Scenario, outcomes: list[Outcome]) -> list[object]:
    pull = Tally.of(outcomes).pull_mean
    step_allowed = np.mean([outcome.step for outcome in outcomes])
    rates = WarningRates.of(outcomes)
    return [
        scenario.distortion.name,
        len(outcomes),
        f"{pull.value:+.2f} ± {pull.error:.2f}",
        f"{step_allowed:.0%}",
        f"{rates.blind:.0%}",
        f"{rates.partial:.0%}",
        f"{rates.unblinded:.0%}",
        f"{rates.misled:.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "showered")
    parser.add_argument("--analyses", type=int, default=4, help="of each scenario")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--work", type=Path, default=OUT / "scenarios", help="finished analyses are kept here")
    options = parser.parse_args()

    numbers = range(options.analyses)
    tasks = {}
    for number in numbers:
        for index, scenario in enumerate(SCENARIOS):
            tasks[f"{index}_{number}"] = scenario, number
    config, folder = load_config(showered_config(options.data, "data", "signal", methods=["fvt"]))
    with prepared(config, folder, options.work, Where(workers=options.workers), quiet=False) as job:
        source = source_of(job, job.select().samples)
        outcomes = job.stages.map("analyses", _analysis, source, tasks, job.compute.python_pool)

    rows = []
    for index, scenario in enumerate(SCENARIOS):
        rows.append(_row(scenario, [outcomes[f"{index}_{number}"] for number in numbers]))
    warned = ["warned while blind", "with open bins", "unblinded"]
    print(table(["non-closure", "analyses", "mean pull", "step allowed", *warned, "misled"], rows))


if __name__ == "__main__":
    main()
