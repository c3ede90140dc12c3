"""Pseudo-experiments that break the method: the showered data's learnt ratio, with a non-closure near the SR.

Settings may be chosen on the open scenarios only. The held-out ones are for the final measurement.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import OUT, SHARED, showered_config, table

from hh4b_coffea.config.loading import load_config
from hh4b_coffea.coverage.experiment import Experiment, Outcome, run_experiment
from hh4b_coffea.coverage.ratios import DISTORTIONS, Distortion
from hh4b_coffea.coverage.running import source_of
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.coverage.tally import Tally, WarningRates
from hh4b_coffea.preflight.job import Where, prepared
from hh4b_coffea.selection.sample import Sample

USUAL, LARGE = 1000, 4000


def _rise(x: np.ndarray, middle: float, width: float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh((x - middle) / width)


def _from_higgs(s: Sample) -> np.ndarray:
    return np.hypot(s.values["m_lead"] - 127, s.values["m_subl"] - 127)


def _excess(s: Sample, _: object) -> np.ndarray:
    """Heavy events gain 50% at the Higgs mass, and a quarter of that in the middle of the CR."""
    return 1 + 0.5 * _rise(s.values["m_hh"], 420, 80) * np.exp(-((_from_higgs(s) / 21) ** 2))


def _hidden(s: Sample, _: object) -> np.ndarray:
    """The same, but within the SR alone."""
    return 1 + 0.5 * _rise(s.values["m_hh"], 420, 80) * s.in_sr * np.exp(-((_from_higgs(s) / 14) ** 4))


def _ripple(s: Sample, _: object) -> np.ndarray:
    """Changes like that all over the plane."""
    waves = np.cos((s.values["m_lead"] - 127) / 13) * np.cos((s.values["m_subl"] - 127) / 13)
    return 1 + 0.6 * _rise(s.values["m_hh"], 380, 80) * waves


def _high(s: Sample, _: object) -> np.ndarray:
    """Hard events gain 200% at the Higgs mass."""
    return 1 + 2 * _rise(s.jets[..., 0].sum(axis=1), 360, 60) * np.exp(-((_from_higgs(s) / 23) ** 2))


def _dip(s: Sample, _: object) -> np.ndarray:
    """Events whose jets are close in η lose 70% there."""
    narrow = 1 - _rise(np.ptp(s.jets[..., 1], axis=1), 1.4, 0.4)
    return 1 - 0.7 * narrow * np.exp(-((_from_higgs(s) / 25) ** 2))


class Scenario(NamedTuple):
    """``four_tag`` counts the events of its SR."""

    distortion: Distortion
    four_tag: int


SCENARIOS = [
    Scenario(Distortion("excess near the SR, large", "", _excess), LARGE),
    Scenario(Distortion("excess near the SR", "", _excess), USUAL),
    Scenario(Distortion("excess inside the SR (held out)", "", _hidden), USUAL),
    Scenario(Distortion("strong excess near the SR (held out)", "", _high), USUAL),
    Scenario(Distortion("ripples everywhere (held out)", "", _ripple), USUAL),
    Scenario(Distortion("deficit near the SR, large (held out)", "", _dip), LARGE),
    Scenario(DISTORTIONS[0]._replace(name="none"), USUAL),
]


def _analysis(whole: EventSource, item: tuple[Scenario, int]) -> Outcome:
    (distortion, four_tag), number = item
    size = four_tag / whole.four_tag_chance(distortion)[whole.pool.in_sr].sum()
    return run_experiment(whole.at(size), Experiment(distortion, 0.0, number))


def _row(scenario: Scenario, outcomes: list[Outcome]) -> list[object]:
    tally, step = Tally.of(outcomes), np.mean([one.step for one in outcomes])
    pull = f"{tally.pull_mean.value:+.2f} ± {tally.pull_mean.error:.2f}"
    *warned, misled = WarningRates.of(outcomes)
    return [
        scenario.distortion.name,
        len(outcomes),
        pull,
        f"{step:.0%}",
        *(f"{x:.0%}" for x in warned),
        f"{misled:.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data" / "showered")
    parser.add_argument("--analyses", type=int, default=4, help="of each scenario")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--work", type=Path, default=OUT / "scenarios", help="finished analyses are kept here")
    options = parser.parse_args()
    config = load_config(showered_config(options.data, "data", "signal", methods=["fvt"]))
    items = {f"{k}_{n}": (one, n) for n in range(options.analyses) for k, one in enumerate(SCENARIOS)}
    with prepared(*config, options.work, Where(workers=options.workers), quiet=False) as job:
        found = job.stages.map("analyses", _analysis, source_of(job, job.select().samples), items, job.compute.tasks)
    rows = [_row(one, [found[key] for key, item in items.items() if item[0] == one]) for one in SCENARIOS]
    warned = ["warned while blind", "with open bins", "unblinded"]
    print(table(["non-closure", "analyses", "mean pull", "step allowed", *warned, "misled"], rows))


if __name__ == "__main__":
    main()
