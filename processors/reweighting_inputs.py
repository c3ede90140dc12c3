"""What the two example methods share: their inputs, the events that they learn from, and their normalisation."""

from itertools import combinations

import numpy as np
import vector


def _four_vectors(jets):
    return vector.array(dict(zip(("pt", "eta", "phi", "mass"), jets.transpose(2, 0, 1), strict=True)))


def _top_distance(jets):
    """ATLAS's X_Wt: how near any two jets come to a W, and those with a candidate to a top quark."""
    least = np.full(len(jets), 10.0)
    for i, j in combinations(range(6), 2):
        boson, is_real = jets[:, i] + jets[:, j], jets[:, j].pt > 0
        for b in {0, 1, 2, 3} - {i, j}:
            distance = np.hypot(boson.mass / 80.4 - 1, (boson + jets[:, b]).mass / 172.5 - 1) / 0.1
            least = np.minimum(least, np.where(is_real, distance, 10))
    return least


def inputs(events):
    """(events, inputs), from the jets and from a run's own variables."""
    pt, eta, _, mass = events.jets.transpose(2, 1, 0)
    jets = _four_vectors(np.concatenate([events.jets, events.others], axis=1)).to_xyzt()
    whole = jets[:, 0] + jets[:, 1] + jets[:, 2] + jets[:, 3]
    masses = [events.values[name] for name in ("m_hh", "m_lead", "m_subl")]
    energies = [*pt, *masses, whole.mass, whole.pt + 10, events.others[..., 0].sum(axis=1) + 40, mass.min(axis=0) + 1]
    others = [events.values[name] for name in ("delta_r_close", "delta_r_other", "n_jets")]
    return np.column_stack(
        [*np.log(energies), *others, np.abs(eta).mean(axis=0), np.ptp(eta, axis=0), _top_distance(jets), events.year]
    )


def learning_sets(problem, sideband):
    """The inputs and the weights of the three-tag events, and then of the four-tag ones."""
    samples = [[problem.control], [problem.four_tag]]
    if sideband and problem.sideband:
        samples = [[*own, more] for own, more in zip(samples, problem.sideband, strict=True)]
    return [
        (np.concatenate([inputs(one) for one in own]), np.concatenate([one.weight for one in own])) for own in samples
    ]


def weights(problem, transfer_factor):
    """For the control and the target, scaled so that each year's control has the yield of its four-tag data."""
    control, target = (one.weight * transfer_factor(inputs(one)) for one in (problem.control, problem.target))
    scale = np.bincount(problem.four_tag.year, problem.four_tag.weight) / np.bincount(problem.control.year, control)
    return control * scale[problem.control.year], target * scale[problem.target.year]
