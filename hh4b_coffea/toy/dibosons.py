"""ZZ and ZH → 4b: the small peaks that real data hold beside the Higgs mass."""

from functools import partial

import numpy as np

from hh4b_coffea.toy.events import BATCH, YEARS, ZH, ZZ, ToyEvents, ToyProcess, join
from hh4b_coffea.toy.higgs import BOSON_RADIATION, HIGGS_MASS, two_bosons
from hh4b_coffea.toy.jets import radiation

_Z_MASS = 91.2


def _batch(origin: int, masses: tuple[float, float], tags: int, rng: np.random.Generator) -> ToyEvents:
    """A batch of two bosons, whose invariant mass has a falling spectrum."""
    extra = radiation(BOSON_RADIATION, rng)
    total = masses[0] + masses[1] + rng.gamma(1.5, 110, BATCH)
    return two_bosons(total, masses, extra, tags, origin, rng)


# The toy has fewer multijet events than real data, so the tagged cross-sections are scaled down alike. In a showered
# simulation, ZZ and ZH are 0.8% and 0.27% of the four-tag events that can be paired, and 0.41% and 0.13% of three-tag.
DIBOSONS = {
    "zz": ToyProcess(
        make_batch=partial(_batch, ZZ, (_Z_MASS, _Z_MASS)),
        cross_section=377.0,
        tagged_cross_section={3: 4.2, 4: 1.9},
        generator_weight=1.0,
    ),
    "zh": ToyProcess(
        make_batch=partial(_batch, ZH, (_Z_MASS, HIGGS_MASS)),
        cross_section=78.0,
        tagged_cross_section={3: 1.3, 4: 0.65},
        generator_weight=1.0,
    ),
}


def zz_and_zh(tags: int, year: int, rng: np.random.Generator, scale: float = 1.0) -> ToyEvents:
    """The events of three or four ``tags``, in Poisson numbers, for ``scale`` times the year's luminosity."""
    luminosity = scale * YEARS[year].luminosity
    return join([process.in_data(luminosity, tags, rng) for process in DIBOSONS.values()])
