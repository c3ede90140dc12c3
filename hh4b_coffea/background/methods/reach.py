"""How much of the SR lies far from every event of the CR."""

import numpy as np

from hh4b_coffea.analysis.populations import weighted_quantiles
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.transport.distance import align
from hh4b_coffea.background.transport.search import best_partners
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL

_PROBES, _FEWEST_COMPARED, _MOST_COMPARED = 1000, 100, 15_000


def _probes(events: Events) -> Events:
    return events[:: 1 + len(events) // _PROBES]


def _share_beyond(control: Events, target: Events, radius: float) -> float:
    # Copies of an event, where the config keeps them, would be each other's neighbours.
    control = control[np.sort(np.unique(control.jets[..., 0], axis=0, return_index=True)[1])]
    cr, probes = align(control.jets), _probes(control)
    # Relative to Σ pT, and past the first neighbour, which for a CR event is itself.
    own, theirs = (
        best_partners(x, cr, radius, 2, SERIAL).distance[:, k] / x[:, -1]
        for x, k in ((align(probes.jets), 1), (align(target.jets), 0))
    )
    return float(np.average(theirs > weighted_quantiles(own, probes.weight, 0.99), weights=target.weight))


def share_out_of_reach(problem: Extrapolation, radius: float, stages: Stages) -> float:
    """Of the target events: those farther from any control event than 99% of these are from their neighbours."""
    if len(problem.control) < _FEWEST_COMPARED:
        return 0.0
    inputs = problem.control[:_MOST_COMPARED], _probes(problem.target), radius
    return stages.run("reach", inputs, lambda: _share_beyond(*inputs))
