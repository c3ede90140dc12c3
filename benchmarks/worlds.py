"""Worlds with a known truth: a pool of three-tag events, and a 4b/3b ratio that thins it into four-tag ones.

Settings may be chosen on the open worlds only. The sealed ones are for the final measurement.
"""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import config_for, selected, showered_config

from hh4b_coffea import toy
from hh4b_coffea.selection.sample import Sample

THREE_TAG_IN_SR, FOUR_OVER_THREE, SIGNAL_SIMULATED = 5000, 0.2, 8000
TOP_SHARES = {"ttbar_three_tag": 0.13, "ttbar": 0.05 * FOUR_OVER_THREE}  # Of the three-tag multijet SR.
SIGNAL_IN_SR = 25.0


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


def _bend(s: Sample) -> np.ndarray:
    """Heavy events gain 50% at the Higgs mass, and a quarter of that in the middle of the CR."""
    return _smooth(s) * (1 + 0.5 * _rise(s.values["m_hh"], 420, 80) * np.exp(-((_from_higgs(s) / 21) ** 2)))


def _hidden(s: Sample) -> np.ndarray:
    """The same, but within the SR alone."""
    return _smooth(s) * (1 + 0.5 * _rise(s.values["m_hh"], 420, 80) * s.in_sr * np.exp(-((_from_higgs(s) / 14) ** 4)))


def _ripple(s: Sample) -> np.ndarray:
    """Bends like that all over the plane."""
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


class World(NamedTuple):
    """``size`` multiplies the events. A world that ``breaks`` the method is the smooth one, with a bend."""

    kinematics: str
    ratio: Callable[[Sample], np.ndarray]
    sealed: bool
    breaks: bool = False
    size: int = 1


WORLDS = {
    "toy": World("toy", _toy, sealed=False),
    "showered, smooth": World("showered", _smooth, sealed=False),
    "partons, smooth": World("qcd", _smooth, sealed=False),
    "toy, steep": World("toy", _steep, sealed=True),
    "showered, tilted": World("showered", _tilted, sealed=True),
    "partons, tilted": World("qcd", _tilted, sealed=True),
    "a bend near the SR": World("showered", _bend, sealed=False, breaks=True),
    "bends everywhere": World("showered", _ripple, sealed=True, breaks=True),
    "a bend inside the SR": World("showered", _hidden, sealed=True, breaks=True),
    "partons, smooth, large": World("qcd", _smooth, sealed=False, size=4),
    "showered, crowded, large": World("showered", _crowded, sealed=True, size=4),
    "a bend near the SR, large": World("showered", _bend, sealed=False, breaks=True, size=4),
    "a high bend near the SR": World("showered", _high, sealed=True, breaks=True),
    "a dip near the SR, large": World("showered", _dip, sealed=True, breaks=True, size=4),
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
    return {name: one.plane.take(one.plane.weight > 0) for name, one in found.items() if name != "four_tag"}


def _sample(parts: list[Sample], weight: float = 1.0) -> Sample:
    """As the selection would give these events, but in a random order."""
    order = np.random.default_rng(0).permutation(sum(len(part.weight) for part in parts))
    order = order[np.argsort(np.concatenate([part.region for part in parts])[order] == 0, kind="stable")]
    names = ("file", "entry", "region", "jets", "year", "others", "partner", "n_jets")
    columns = {name: np.concatenate([getattr(part, name) for part in parts])[order] for name in names}
    values = {name: np.concatenate([part.values[name] for part in parts])[order] for name in parts[0].values}
    plane = Sample(weight=np.full(len(order), weight), values=values, **columns)
    return replace(plane.take(slice(np.count_nonzero(plane.region))), plane=plane)


class Draw(NamedTuple):
    """The samples of a blind analysis, and in the SR the events that stand for the true background and signal."""

    samples: dict[str, Sample]
    background: list[Sample]
    signal: Sample

    def unblinded(self, strength: float, rng: np.random.Generator) -> Sample:
        """Four-tag data for the SR."""
        parts = [*self.background, replace(self.signal, weight=self.signal.weight * strength)]
        return _sample([one.take(np.repeat(np.arange(len(one.weight)), rng.poisson(one.weight))) for one in parts])


def visibility(world: World, data: Path) -> float:
    """A bend's significance outside the SR, to a test that knew both its shape and the smooth ratio exactly."""
    pool = pools(world.kinematics, data)["three_tag"]
    bent, smooth = world.ratio(pool), _smooth(pool)
    scale = world.size * THREE_TAG_IN_SR * FOUR_OVER_THREE / bent[pool.in_sr].sum()
    return float(np.sqrt(2 * scale * (bent * np.log(bent / smooth) - bent + smooth)[~pool.in_sr].sum()))


def draw(world: World, data: Path, strength: float, rng: np.random.Generator) -> Draw:
    """No event of a pool is in two samples. The signal joins the four-tag data wherever it falls."""
    pool = pools(world.kinematics, data)
    multijet, signal = pool["three_tag"], pool["signal"]
    ratio, three = world.ratio(multijet), world.size * THREE_TAG_IN_SR / multijet.in_sr.sum()
    four, lot = three * FOUR_OVER_THREE * ratio / ratio[multijet.in_sr].mean(), rng.random(len(ratio))
    parts = {"three_tag": [multijet.take(lot < three)], "four_tag": [multijet.take(1 - lot < four)]}
    background, samples = [replace(multijet, weight=four).take(multijet.in_sr)], {}
    for name, tags in (("ttbar_three_tag", "three_tag"), ("ttbar", "four_tag")):
        if top := pool.get(name):
            chance, lot = TOP_SHARES[name] * world.size * THREE_TAG_IN_SR / top.in_sr.sum(), rng.random(len(top.weight))
            parts[tags].append(top.take(lot < chance))
            samples[name] = _sample([top.take(1 - lot < 4 * chance)], 0.25)
            if tags == "four_tag":
                background.append(replace(top, weight=np.full(len(lot), chance)).take(top.in_sr))
    each, lot = SIGNAL_IN_SR * world.size**0.5 / signal.in_sr.sum(), rng.random(len(signal.weight))
    parts["four_tag"].append(signal.take(lot < strength * each))
    simulated = SIGNAL_SIMULATED / len(lot)
    samples["signal"] = _sample([signal.take(1 - lot < simulated)], each / simulated)
    parts["four_tag"] = [part.take(~part.in_sr) for part in parts["four_tag"]]
    samples |= {name: _sample(some) for name, some in parts.items()}
    return Draw(samples, background, replace(signal, weight=np.full(len(lot), each)).take(signal.in_sr))
