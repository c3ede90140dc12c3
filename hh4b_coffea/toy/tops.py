"""All-hadronic tt̄."""

import numpy as np

from hh4b_coffea.toy.events import BATCH, TTBAR, ToyEvents, ToySimulation, collect, gen_weights, join
from hh4b_coffea.toy.jets import accept, decay, measure, produce_pair, radiation

_TOP_MASS, _W_MASS = 172.5, 80.4
CROSS_SECTION = 380_000.0  # fb
TAGGED_CROSS_SECTION = {3: 73.0, 4: 5.7}  # fb, of the events that the toy keeps, by their tags


def _batch(tags: int, rng: np.random.Generator) -> ToyEvents:
    """The candidates are the two b jets, and the harder jet of each W."""
    extra = radiation((0.7, 0.23, 0.07), rng)
    total = 2 * _TOP_MASS + rng.gamma(2.0, 75, BATCH)
    partons = []
    for top in produce_pair(total, _TOP_MASS, rng.uniform(-1, 1, BATCH), extra, rng):
        bottom, w_boson = decay(top, _TOP_MASS, rng, heavy=_W_MASS)
        partons += [bottom, *decay(w_boson, _W_MASS, rng)]
    jets = measure(partons, rng)
    bottoms, quarks, antiquarks = jets[:, 0::3], jets[:, 1::3], jets[:, 2::3]
    quark_leads = quarks[0] > antiquarks[0]
    harder, softer = np.where(quark_leads, quarks, antiquarks), np.where(quark_leads, antiquarks, quarks)
    return accept(np.concatenate([bottoms, harder], axis=1), np.concatenate([softer, extra], axis=1), tags, TTBAR)


def ttbar(size: int, tags: int, rng: np.random.Generator) -> ToyEvents:
    """Exactly ``size`` events of three or four ``tags``, whose kinematics are alike, and alike in every year."""
    return collect(size, lambda: _batch(tags, rng))[0]


def simulated_ttbar(size: int, rng: np.random.Generator) -> ToySimulation:
    """Three-tag and four-tag events, in the proportion and with the normalisation that they have in the data."""
    tagged = sum(TAGGED_CROSS_SECTION.values())
    four_tag = rng.binomial(size, TAGGED_CROSS_SECTION[4] / tagged)
    events = join([ttbar(size - four_tag, 3, rng), ttbar(four_tag, 4, rng)])[rng.permutation(size)]
    return ToySimulation(events, gen_weights(size, 312.0, rng), CROSS_SECTION, tagged / CROSS_SECTION)
