"""Scenarios with a known truth: a pool of three-tag events, and a 4b/3b ratio that thins it into four-tag ones.

Settings may be chosen on the open scenarios only. The held-out ones are for the final measurement.
"""

import json
import tempfile
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import config_for, selected, showered_config

from hh4b_coffea import toy
from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.models.scores import Scorer
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.builder import ModelBuilder
from hh4b_coffea.pipeline import model_background
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages

THREE_TAG_IN_SR, FOUR_OVER_THREE, SIGNAL_SIMULATED = 5000, 0.2, 8000
TOP_SHARES = {"ttbar_three_tag": 0.13, "ttbar": 0.05 * FOUR_OVER_THREE}  # Of the three-tag multijet SR.
SIGNAL_IN_SR = 25.0  # Four-tag events, at a strength of 1.
PARTON_THREE_OVER_FOUR = 1.5


def _rise(x: np.ndarray, middle: float, width: float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh((x - middle) / width)


def _sum_pt(s: Sample) -> np.ndarray:
    return s.jets[..., 0].sum(axis=1)


def _from_higgs(s: Sample) -> np.ndarray:
    return np.hypot(s.values["m_lead"] - 127, s.values["m_subl"] - 127)


def _smooth(s: Sample) -> np.ndarray:
    by_angle = 0.7 + 1.5 / (1 + (s.values["delta_r_close"] / 0.8) ** 4)
    return by_angle * (0.7 + 0.7 * _rise(_sum_pt(s), 330, 120)) * 0.87 ** (s.n_jets - 4.0)


def _toy(s: Sample) -> np.ndarray:
    return np.choose(s.year, [toy.four_tag_ratio(s.jets, s.others, year) for year in toy.YEARS])


def _tilted(s: Sample) -> np.ndarray:
    by_mass = np.exp(0.3 * np.tanh((s.values["m_lead"] + 0.5 * s.values["m_subl"] - 190) / 120))
    by_eta = np.exp(-0.5 * np.abs(s.jets[..., 1]).mean(axis=1))
    return by_mass * by_eta * (0.6 + 1.2 * _rise(s.values["m_hh"], 450, 200)) * (1 + 0.15 * s.year)


def _steep(s: Sample) -> np.ndarray:
    by_softest = 0.5 + _rise(s.jets[:, 3, 0], 55, 20)
    by_width = 1.4 - 0.8 * _rise(np.ptp(s.jets[..., 1], axis=1), 2, 1)
    return by_softest * by_width * (0.8 + 0.6 * _rise(s.values["delta_r_other"], 2.2, 1))


def _excess(s: Sample) -> np.ndarray:
    """Heavy events gain 50% at the Higgs mass, and a quarter of that in the middle of the CR."""
    return _smooth(s) * (1 + 0.5 * _rise(s.values["m_hh"], 420, 80) * np.exp(-((_from_higgs(s) / 21) ** 2)))


def _hidden(s: Sample) -> np.ndarray:
    """The same, but within the SR alone."""
    return _smooth(s) * (1 + 0.5 * _rise(s.values["m_hh"], 420, 80) * s.in_sr * np.exp(-((_from_higgs(s) / 14) ** 4)))


def _ripple(s: Sample) -> np.ndarray:
    """Changes like that all over the plane."""
    waves = np.cos((s.values["m_lead"] - 127) / 13) * np.cos((s.values["m_subl"] - 127) / 13)
    return _smooth(s) * (1 + 0.6 * _rise(s.values["m_hh"], 380, 80) * waves)


def _crowded(s: Sample) -> np.ndarray:
    by_leading = 1.3 - 0.6 * _rise(s.jets[..., 0].max(axis=1), 130, 60)
    by_mass = np.exp(-0.2 * np.tanh((s.values["m_subl"] - 110) / 90))
    return by_leading * by_mass * (0.7 + 0.9 * np.exp(-s.values["delta_r_other"] / 2)) * 1.08 ** (s.n_jets - 4.0)


def _high(s: Sample) -> np.ndarray:
    """Hard events gain 200% at the Higgs mass."""
    return _smooth(s) * (1 + 2 * _rise(_sum_pt(s), 360, 60) * np.exp(-((_from_higgs(s) / 23) ** 2)))


def _dip(s: Sample) -> np.ndarray:
    """Events whose jets are close in η lose 70% there."""
    narrow = 1 - _rise(np.ptp(s.jets[..., 1], axis=1), 1.4, 0.4)
    return _smooth(s) * (1 - 0.7 * narrow * np.exp(-((_from_higgs(s) / 25) ** 2)))


class Scenario(NamedTuple):
    """``size`` multiplies the events. A scenario that ``breaks`` the method is the smooth one, with a non-closure."""

    kinematics: str
    ratio: Callable[[Sample], np.ndarray]
    held_out: bool
    breaks: bool = False
    size: int = 1


SCENARIOS = {
    "toy": Scenario("toy", _toy, held_out=False),
    "showered, smooth": Scenario("showered", _smooth, held_out=False),
    "partons, smooth": Scenario("qcd", _smooth, held_out=False),
    "toy, steep": Scenario("toy", _steep, held_out=True),
    "showered, tilted": Scenario("showered", _tilted, held_out=True),
    "partons, tilted": Scenario("qcd", _tilted, held_out=True),
    "excess near the SR": Scenario("showered", _excess, held_out=False, breaks=True),
    "ripples everywhere": Scenario("showered", _ripple, held_out=True, breaks=True),
    "excess inside the SR": Scenario("showered", _hidden, held_out=True, breaks=True),
    "partons, smooth, large": Scenario("qcd", _smooth, held_out=False, size=4),
    "showered, crowded, large": Scenario("showered", _crowded, held_out=True, size=4),
    "excess near the SR, large": Scenario("showered", _excess, held_out=False, breaks=True, size=4),
    "strong excess near the SR": Scenario("showered", _high, held_out=True, breaks=True),
    "deficit near the SR, large": Scenario("showered", _dip, held_out=True, breaks=True, size=4),
}


def _toy_pools() -> dict[str, Sample]:
    with tempfile.TemporaryDirectory() as folder:
        for year in toy.YEARS:
            rng = np.random.default_rng(year)
            toy.write_data(Path(folder, f"data_{year}.root"), toy.multijet(250_000, 3, year, rng), year, rng)
            toy.write_simulation(Path(folder, f"ttbar_{year}.root"), toy.simulated_ttbar(100_000, rng), year, rng)
            toy.write_simulation(Path(folder, f"hh_kl1_{year}.root"), toy.higgs_pairs(25_000, 1, rng), year, rng)
        return selected(showered_config(Path(folder), "data", "ttbar", "signal"))


@cache
def pools(kinematics: str, data: Path) -> dict[str, Sample]:
    """Every paired event of positive weight. The showered data's own top quarks count as multijet events here."""
    if kinematics == "qcd":
        found = selected(config_for(data / "qcd", "three_tag", "four_tag", "signal"))
    else:
        found = _toy_pools() if kinematics == "toy" else selected(showered_config(data / "showered", "data", "signal"))
    found = {name: one.plane.take(one.plane.weight > 0) for name, one in found.items() if name != "four_tag"}
    found = {name: one.with_values(true_weight=0 * one.weight) for name, one in found.items()}
    if kinematics == "qcd":  # With four partons, a missed tag leaves the same jets.
        three_tag, signal = found["signal"].entry % 2 == 0, found["signal"]
        found["signal_three_tag"] = replace(signal, weight=PARTON_THREE_OVER_FOUR * signal.weight).take(three_tag)
        found["signal"] = signal.take(~three_tag)
    return found


def _weighing(sample: Sample, weight: float | np.ndarray) -> Sample:
    return replace(sample, weight=np.full(len(sample.weight), weight))


def _sample(parts: list[Sample]) -> Sample:
    """As the selection would give these events, but in a random order."""
    order = np.random.default_rng(0).permutation(sum(len(part.weight) for part in parts))
    order = order[np.argsort(np.concatenate([part.region for part in parts])[order] == 0, kind="stable")]
    names = ("file", "entry", "region", "weight", "jets", "year", "others", "partner", "n_jets")
    columns = {name: np.concatenate([getattr(part, name) for part in parts])[order] for name in names}
    values = {name: np.concatenate([part.values[name] for part in parts])[order] for name in parts[0].values}
    plane = Sample(values=values, **columns)
    return replace(plane.take(slice(np.count_nonzero(plane.region))), plane=plane)


class Draw(NamedTuple):
    """The samples of a blind analysis, and in the SR the events that stand for the true background and signal."""

    samples: dict[str, Sample]
    background: list[Sample]
    signal: Sample

    def unblinded(self, strength: float, rng: np.random.Generator) -> Sample:
        """Four-tag data for the SR."""
        parts = [*self.background, replace(self.signal, weight=self.signal.weight * strength)]
        drawn = [one.take(np.repeat(np.arange(len(one.weight)), rng.poisson(one.weight))) for one in parts]
        return _sample([_weighing(one, 1.0) for one in drawn])


def visibility(scenario: Scenario, data: Path) -> float:
    """A non-closure's significance outside the SR, to a test that knew both its shape and the smooth ratio exactly."""
    pool = pools(scenario.kinematics, data)["three_tag"]
    distorted, smooth = scenario.ratio(pool), _smooth(pool)
    scale = scenario.size * THREE_TAG_IN_SR * FOUR_OVER_THREE / distorted[pool.in_sr].sum()
    return float(np.sqrt(2 * scale * (distorted * np.log(distorted / smooth) - distorted + smooth)[~pool.in_sr].sum()))


class Dealt(NamedTuple):
    """A process's pool, dealt into the events of the data, of its simulation, and of the truth in the SR."""

    data: Sample
    simulation: Sample
    truth: Sample


def _dealt(pool: Sample, in_sr: float, true: float, simulated: float, weight: float, rng: np.random.Generator) -> Dealt:
    """The simulation, a share ``simulated`` of the pool, expects ``in_sr`` events. The data hold ``true`` times that,
    as events of this ``weight``.
    """
    each, lot = in_sr / pool.in_sr.sum(), rng.random(len(pool.weight))
    chance, is_simulated = true * each / weight, 1 - lot < simulated
    assert chance + simulated <= 1, "the pool is too small"
    truth = _weighing(pool.take(pool.in_sr & ~is_simulated), each / (1 - simulated))
    return Dealt(
        _weighing(pool.take(lot < chance), weight), _weighing(pool.take(is_simulated), each / simulated), truth
    )


def draw(
    scenario: Scenario,
    data: Path,
    strength: float,
    rng: np.random.Generator,
    ttbar: float = 1.0,
    signal_weight: float = 1.0,
) -> Draw:
    """The data hold the signal, with either tag count, at this ``strength``, and ``ttbar`` times the simulated tt̄.

    The truth shares no event with the three-tag data or the simulation, from which the templates are made. Each
    three-tag event's ``true_weight`` is the ratio that a perfect model would give it: zero, unless it is multijet.
    """
    pool = pools(scenario.kinematics, data)
    multijet, size = pool["three_tag"], scenario.size * THREE_TAG_IN_SR
    ratio, three = scenario.ratio(multijet), size / multijet.in_sr.sum()
    ratio, lot = ratio * FOUR_OVER_THREE / ratio[multijet.in_sr].mean(), rng.random(len(ratio))
    plain = _weighing(multijet, 1.0).with_values(true_weight=ratio)
    parts = {"three_tag": [plain.take(lot < three)], "four_tag": [plain.take(1 - lot < three * ratio)]}
    background, samples = [_weighing(multijet, three * ratio / (1 - three)).take(multijet.in_sr & (lot >= three))], {}
    for name, tags in (("ttbar_three_tag", "three_tag"), ("ttbar", "four_tag")):
        if top := pool.get(name):
            expected = TOP_SHARES[name] * size
            split = _dealt(top, expected, ttbar, 4 * expected / top.in_sr.sum(), 1.0, rng)
            parts[tags].append(split.data)
            samples[name] = _sample([split.simulation])
            background += [_weighing(split.truth, ttbar * split.truth.weight)] if tags == "four_tag" else []
    yields = {name: pool[name].weight[pool[name].in_sr].sum() for name in ("signal_three_tag", "signal")}
    for name, tags in (("signal_three_tag", "three_tag"), ("signal", "four_tag")):
        expected = SIGNAL_IN_SR * scenario.size**0.5 * yields[name] / yields["signal"]
        split = _dealt(
            pool[name], expected, strength, min(SIGNAL_SIMULATED / len(pool[name].weight), 0.4), signal_weight, rng
        )
        parts[tags].append(split.data)
        samples[name] = _sample([split.simulation])
    parts["four_tag"] = [part.take(~part.in_sr) for part in parts["four_tag"]]
    samples |= {name: _sample(some) for name, some in parts.items()}
    return Draw(samples, background, split.truth)


def config_of(scenario: Scenario, **settings: Any) -> Config:
    """The defaults, for the samples that ``draw`` gives."""
    names = ("data", "signal", "ttbar") if scenario.kinematics == "toy" else ("data", "signal")
    years = {} if scenario.kinematics == "qcd" else dict.fromkeys(toy.YEARS)
    return load_config({"samples": dict.fromkeys(names, "none.root"), "years": years} | settings)[0]


class Analysis(NamedTuple):
    """A blind run on a draw, up to the fit's model. ``samples`` have their scores."""

    samples: dict[str, Sample]
    templates: MultijetTemplates
    scorer: Scorer
    builder: ModelBuilder


def analysed(samples: dict[str, Sample], config: Config) -> Analysis:
    stages = Stages(None, Reporter(quiet=True))
    with open_compute("iterative", 1, None) as compute:
        samples, templates, classifiers = model_background(samples, config, compute, stages, stored=False)
    builder = ModelBuilder(samples, templates, histograms.variables(config, samples["three_tag"])["svb"], config)
    return Analysis(samples, templates, Scorer({"svb": classifiers["svb"]}, stages), builder)


def kept_results(function: Callable[[Path, Any], Any], trials: list[Any], options: Namespace) -> dict[Any, Any]:
    """``function(options.data, trial)`` for each trial, kept in ``options.work`` as it finishes."""
    paths = {trial: options.work / f"{list(SCENARIOS).index(trial.scenario)}_{trial.seed}.json" for trial in trials}
    missing = [trial for trial in trials if not paths[trial].exists()]
    options.work.mkdir(parents=True, exist_ok=True)
    with open_compute("futures", options.workers, None) as compute:
        for trial, result in zip(missing, compute.tasks.map(function, options.data, missing), strict=True):
            paths[trial].write_text(json.dumps(result))
    return {trial: json.loads(path.read_text()) for trial, path in paths.items()}
