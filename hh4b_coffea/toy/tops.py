"""All-hadronic tt̄."""

import numpy as np

from hh4b_coffea.toy.events import BATCH, TTBAR, ToyEvents, ToyProcess, ToySimulation
from hh4b_coffea.toy.jets import accept, decay, measure, produce_pair, radiation

_TOP_MASS = 172.5
_W_MASS = 80.4


def _batch(tags: int, rng: np.random.Generator) -> ToyEvents:
    """A batch whose candidates are the two b jets, and the harder jet of each W."""
    extra = radiation((0.7, 0.23, 0.07), rng)
    total = 2 * _TOP_MASS + rng.gamma(2.0, 75, BATCH)
    partons = []
    for top in produce_pair(total, _TOP_MASS, extra, rng):
        bottom, w_boson = decay(top, _TOP_MASS, rng, heavy=_W_MASS)
        partons += [bottom, *decay(w_boson, _W_MASS, rng)]
    jets = measure(partons, rng)
    bottoms = jets[:, 0::3]
    quarks = jets[:, 1::3]
    antiquarks = jets[:, 2::3]
    quark_is_harder = quarks[0] > antiquarks[0]
    harder = np.where(quark_is_harder, quarks, antiquarks)
    softer = np.where(quark_is_harder, antiquarks, quarks)
    return accept(np.concatenate([bottoms, harder], axis=1), np.concatenate([softer, extra], axis=1), tags, TTBAR)


TOP_PAIRS = ToyProcess(_batch, cross_section=380_000.0, tagged_cross_section={3: 73.0, 4: 5.7}, generator_weight=312.0)


def ttbar(size: int, tags: int, rng: np.random.Generator) -> ToyEvents:
    """Exactly ``size`` events of three or four ``tags``, whose kinematics are alike, and alike in every year."""
    return TOP_PAIRS.events(size, tags, rng)


def simulated_ttbar(size: int, rng: np.random.Generator) -> ToySimulation:
    """Three-tag and four-tag events, in the proportion and with the normalisation that they have in the data."""
    return TOP_PAIRS.simulated(size, rng)
