"""ZZ and ZH → 4b: the small peaks that real data hold beside the Higgs mass."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.events import BATCH, YEARS, ZH, ZZ, ToyEvents, collect, join
from hh4b_coffea.toy.higgs import HIGGS_MASS, miss_a_tag
from hh4b_coffea.toy.jets import accept, back_to_back, decay, measure, radiation

_Z_MASS = 91.2


class _Process(NamedTuple):
    origin: int
    masses: tuple[float, float]
    tagged_cross_section: dict[int, float]  # fb, of the events that the toy keeps, by their tags


# The toy has fewer multijet events than real data, so these are scaled down alike. In a showered simulation at 377 and
# 78 fb, ZZ and ZH are 0.8% and 0.27% of the four-tag events that can be paired, and 0.41% and 0.13% of the three-tag.
_PROCESSES = (
    _Process(ZZ, (_Z_MASS, _Z_MASS), {3: 4.2, 4: 1.9}),
    _Process(ZH, (_Z_MASS, HIGGS_MASS), {3: 1.3, 4: 0.65}),
)


def _bosons(masses: tuple[float, float], extra: FloatArray, rng: np.random.Generator) -> list[FloatArray]:
    """The momenta of two bosons, whose invariant mass has a falling spectrum."""
    first, second = masses
    total = first + second + rng.gamma(1.5, 110, BATCH)
    momentum = np.sqrt((total**2 - (first + second) ** 2) * (total**2 - (first - second) ** 2)) / (2 * total)
    cosine = rng.uniform(-1, 1, BATCH)
    mass_column = np.array([[first], [second]])
    along_beam = np.array([[1], [-1]]) * momentum * cosine
    rapidities = rng.normal(0, 0.6, BATCH) + np.arctanh(along_beam / np.hypot(momentum, mass_column))
    return back_to_back(momentum * np.sqrt(1 - cosine**2), rapidities, mass_column, extra, rng)


def _batch(process: _Process, tags: int, rng: np.random.Generator) -> ToyEvents:
    extra = radiation((0.6, 0.28, 0.09, 0.03), rng)
    partons = []
    for boson, mass in zip(_bosons(process.masses, extra, rng), process.masses, strict=True):
        partons += decay(boson, mass, rng)
    jets = measure(partons, rng)
    if tags == 3:
        miss_a_tag(jets, extra, rng)
    return accept(jets, extra, tags, process.origin)


def zz_and_zh(tags: int, year: int, rng: np.random.Generator, scale: float = 1.0) -> ToyEvents:
    """The events of three or four ``tags``, in Poisson numbers, for ``scale`` times the year's luminosity."""
    luminosity = scale * YEARS[year].luminosity
    parts = []
    for process in _PROCESSES:
        size = rng.poisson(process.tagged_cross_section[tags] * luminosity)
        events, _ = collect(size, partial(_batch, process, tags, rng))
        parts.append(events)
    return join(parts)
