"""Multijet events with a known 4b/3b ratio, and data that mix them with tt̄."""

from collections.abc import Callable

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.events import BATCH, MULTIJET, YEARS, ToyEvents, collect, shuffled
from hh4b_coffea.toy.jets import accept, back_to_back, decay_to_four_jets, radiation
from hh4b_coffea.toy.tops import TOP_PAIRS

# From the candidates, the other jets and the year, to a number between 0 and 1 for each event.
Ratio = Callable[[FloatArray, FloatArray, int], FloatArray]
_THREE_TAG_CROSS_SECTION = 915.0  # fb, of the events that the toy keeps
# Each year's overall rate of four-tag events, and how steeply it rises with Σ pT.
_RATE_AND_SLOPE = {2017: (0.17, 0.25), 2018: (0.2, 0.4)}


def four_tag_ratio(jets: FloatArray, others: FloatArray, year: int) -> FloatArray:
    """The true weight of a three-tag multijet event: the 4b/3b ratio of densities, normalisation included.

    Rotations, reflections, boosts along the beam and the order of the jets leave it unchanged.
    """
    pt, eta, phi = np.ascontiguousarray(jets[..., :3].T)
    first, second = np.triu_indices(4, 1)
    delta_eta = eta[first] - eta[second]
    delta_phi = phi[first] - phi[second]
    delta_phi -= 2 * np.pi * np.round(delta_phi / (2 * np.pi))
    closest_squared = (delta_eta**2 + delta_phi**2).min(axis=0)
    dijet_masses = np.sqrt(2 * pt[first] * pt[second] * (np.cosh(delta_eta) - np.cos(delta_phi)))
    n_others = (others[..., 0] > 0).sum(axis=1)

    rate, slope = _RATE_AND_SLOPE[year]
    by_angle = 0.8 + 1.3 / (1 + closest_squared**2)
    by_pt = 1 + slope * np.tanh((pt.sum(axis=0) - 370) / 100)
    by_count = 1.1 * 0.8**n_others
    by_mass = 1 + 0.12 * np.tanh((_typical_dijet_mass(dijet_masses) - 125) / 80)
    return rate * by_angle * by_pt * by_count * by_mass


def multijet(size: int, tags: int, year: int, rng: np.random.Generator, ratio: Ratio = four_tag_ratio) -> ToyEvents:
    """Exactly ``size`` events of three or four ``tags``. Only four-tag events depend on the year and the ratio."""
    if tags == 3:
        return collect(size, lambda: _batch(3, rng)).events
    return collect(size, lambda: _kept_by_ratio(_batch(4, rng), ratio, year, rng)).events


def four_tag_data(year: int, rng: np.random.Generator, scale: float = 1.0, ratio: Ratio = four_tag_ratio) -> ToyEvents:
    """Four-tag multijet and tt̄ events, in Poisson numbers, for ``scale`` times the year's luminosity."""
    luminosity = scale * YEARS[year].luminosity
    trials = collect(rng.poisson(_THREE_TAG_CROSS_SECTION * luminosity), lambda: _batch(4, rng)).events
    top_pairs = TOP_PAIRS.in_data(luminosity, 4, rng)
    return shuffled([_kept_by_ratio(trials, ratio, year, rng), top_pairs], rng)


def data(year: int, rng: np.random.Generator, scale: float = 1.0, ratio: Ratio = four_tag_ratio) -> ToyEvents:
    """The ``four_tag_data``, and the three-tag events of the same luminosity. There is no signal, ZZ or ZH."""
    luminosity = scale * YEARS[year].luminosity
    three_tag = multijet(rng.poisson(_THREE_TAG_CROSS_SECTION * luminosity), 3, year, rng)
    top_pairs = TOP_PAIRS.in_data(luminosity, 3, rng)
    return shuffled([three_tag, top_pairs, four_tag_data(year, rng, scale, ratio)], rng)


def _typical_dijet_mass(masses: FloatArray) -> FloatArray:
    """From the (6, n) masses of the dijets, the mean of a pairing's two.

    It is averaged over the three pairings, with the most weight for the most even, which keeps it smooth.
    """
    first = masses[[0, 1, 2]]
    second = masses[[5, 4, 3]]  # The dijet of the other two jets.
    evenness = 1 / ((first - second) ** 2 + 30**2) ** 2
    return (evenness * (first + second) / 2).sum(axis=0) / evenness.sum(axis=0)


def _batch(tags: int, rng: np.random.Generator) -> ToyEvents:
    """A batch with the kinematics of three-tag events, whatever ``tags`` it is labelled with."""
    common_to_both = rng.standard_normal(BATCH)
    of_each = rng.standard_normal((2, BATCH))
    masses = 108 * np.exp(0.2 * common_to_both + 0.25 * of_each)
    mean_rapidity = rng.normal(0, 0.6, BATCH)
    rapidities = mean_rapidity + np.array([[1], [-1]]) * rng.normal(0, 0.55, BATCH)
    extra = radiation((0.55, 0.3, 0.11, 0.04), rng)
    pt = 45 + rng.gamma(3.0, 30, BATCH)
    dijets = back_to_back(pt, rapidities, masses, extra, rng)
    return accept(decay_to_four_jets(dijets, masses, rng), extra, tags, MULTIJET)


def _kept_by_ratio(events: ToyEvents, ratio: Ratio, year: int, rng: np.random.Generator) -> ToyEvents:
    """Each event with its ratio as the chance, which turns the three-tag density into the four-tag one."""
    chance = ratio(events.jets, events.others, year)
    if not np.all((chance >= 0) & (chance <= 1)):
        raise ValueError("the 4b/3b ratio must lie between 0 and 1; scale it down")
    return events[rng.random(len(events)) < chance]
