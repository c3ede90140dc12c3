"""Multijet events with a known 4b/3b ratio, and data that mix them with tt̄."""

from collections.abc import Callable

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy import tops
from hh4b_coffea.toy.events import BATCH, MULTIJET, YEARS, ToyEvents, collect, join
from hh4b_coffea.toy.jets import accept, back_to_back, decay, measure, radiation

# From the candidates, the other jets and the year, to a number between 0 and 1 for each event.
Ratio = Callable[[FloatArray, FloatArray, int], FloatArray]
THREE_TAG_CROSS_SECTION = 915.0  # fb, of the events that the toy keeps
# Each year's overall rate of four-tag events, and how steeply it rises with Σ pT.
_RATE_AND_SLOPE = {2017: (0.17, 0.25), 2018: (0.2, 0.4)}


def four_tag_ratio(jets: FloatArray, others: FloatArray, year: int) -> FloatArray:
    """The true weight of a three-tag multijet event: the 4b/3b ratio of densities, normalisation included.

    Rotations, reflections, boosts along the beam and the order of the jets leave it unchanged.
    """
    pt, eta, phi = np.ascontiguousarray(jets[..., :3].T)
    first, second = np.triu_indices(4, 1)
    delta_eta, delta_phi = eta[first] - eta[second], phi[first] - phi[second]
    delta_phi -= 2 * np.pi * np.round(delta_phi / (2 * np.pi))
    closest_squared = (delta_eta**2 + delta_phi**2).min(axis=0)
    # Of the six dijets, k and 5 − k make a pairing. Averaging over pairings, the most even first, keeps this smooth.
    masses = np.sqrt(2 * pt[first] * pt[second] * (np.cosh(delta_eta) - np.cos(delta_phi)))
    evenness = 1 / ((masses[:3] - masses[:2:-1]) ** 2 + 30**2) ** 2
    dijet_mass = (evenness * (masses[:3] + masses[:2:-1]) / 2).sum(axis=0) / evenness.sum(axis=0)
    rate, slope = _RATE_AND_SLOPE[year]
    by_angle = 0.8 + 1.3 / (1 + closest_squared**2)
    by_pt = 1 + slope * np.tanh((pt.sum(axis=0) - 370) / 100)
    by_count = 1.1 * 0.8 ** (others[..., 0] > 0).sum(axis=1)
    by_mass = 1 + 0.12 * np.tanh((dijet_mass - 125) / 80)
    return rate * by_angle * by_pt * by_count * by_mass


def _batch(tags: int, rng: np.random.Generator) -> ToyEvents:
    """Kinematics of three-tag events, whatever ``tags`` they are labelled with."""
    common, own = rng.standard_normal(BATCH), rng.standard_normal((2, BATCH))
    masses = 108 * np.exp(0.2 * common + 0.25 * own)
    rapidities = rng.normal(0, 0.6, BATCH) + np.array([[1], [-1]]) * rng.normal(0, 0.55, BATCH)
    extra = radiation((0.55, 0.3, 0.11, 0.04), rng)
    dijets = back_to_back(45 + rng.gamma(3.0, 30, BATCH), rapidities, masses, extra, rng)
    partons = [parton for dijet, mass in zip(dijets, masses, strict=True) for parton in decay(dijet, mass, rng)]
    return accept(measure(partons, rng), extra, tags, MULTIJET)


def _thin(events: ToyEvents, ratio: Ratio, year: int, rng: np.random.Generator) -> ToyEvents:
    chance = ratio(events.jets, events.others, year)
    if not np.all((chance >= 0) & (chance <= 1)):
        raise ValueError("the 4b/3b ratio must lie between 0 and 1; scale it down")
    return events[rng.random(len(events)) < chance]


def multijet(size: int, tags: int, year: int, rng: np.random.Generator, ratio: Ratio = four_tag_ratio) -> ToyEvents:
    """Exactly ``size`` events of three or four ``tags``. Only four-tag events depend on the year and the ratio."""
    if tags == 3:
        return collect(size, lambda: _batch(3, rng))[0]
    return collect(size, lambda: _thin(_batch(4, rng), ratio, year, rng))[0]


def _shuffled(parts: list[ToyEvents], rng: np.random.Generator) -> ToyEvents:
    events = join(parts)
    return events[rng.permutation(len(events))]


def four_tag_data(year: int, rng: np.random.Generator, scale: float = 1.0, ratio: Ratio = four_tag_ratio) -> ToyEvents:
    """Four-tag multijet and tt̄ events, in Poisson numbers, for ``scale`` times the year's luminosity."""
    luminosity = scale * YEARS[year].luminosity
    trials = collect(rng.poisson(THREE_TAG_CROSS_SECTION * luminosity), lambda: _batch(4, rng))[0]
    top_pairs = tops.ttbar(rng.poisson(tops.TAGGED_CROSS_SECTION[4] * luminosity), 4, rng)
    return _shuffled([_thin(trials, ratio, year, rng), top_pairs], rng)


def data(year: int, rng: np.random.Generator, scale: float = 1.0, ratio: Ratio = four_tag_ratio) -> ToyEvents:
    """Those four-tag events, and the three-tag events of the same luminosity. There is no signal, ZZ or ZH."""
    luminosity = scale * YEARS[year].luminosity
    three_tag = multijet(rng.poisson(THREE_TAG_CROSS_SECTION * luminosity), 3, year, rng)
    top_pairs = tops.ttbar(rng.poisson(tops.TAGGED_CROSS_SECTION[3] * luminosity), 3, rng)
    return _shuffled([three_tag, top_pairs, four_tag_data(year, rng, scale, ratio)], rng)
