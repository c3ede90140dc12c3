"""How much of the target lies far from every control event, where no method has anything to go by."""

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.transport.metric import Metric, best_partners
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL

_PROBES = 1000  # About so many events of each region have their distance measured.
_FEWEST_COMPARED = 100  # Control events.
_MOST_COMPARED = 15_000


def _probes(events: Events) -> Events:
    return events[:: 1 + len(events) // _PROBES]


def _share_beyond(control: Events, target: Events, metric: Metric) -> float:
    """The share of this target that is farther from these control events than 99% of them are from each other."""
    # Copies of an event, where the config keeps them, would be each other's neighbours.
    first_copies = np.unique(metric.points(control), axis=0, return_index=True)[1]
    control = control[np.sort(first_copies)]
    searched = metric.points(control)

    def relative_distances(events: Events) -> FloatArray:
        """(events, 2): to the two nearest control events, over the event's own size."""
        points = metric.points(events)
        return best_partners(points, searched, metric, 2, SERIAL).distance / metric.sizes(points)[:, None]

    probes = _probes(control)
    of_control = relative_distances(probes)[:, 1]  # A control event's nearest is itself.
    of_target = relative_distances(target)[:, 0]
    is_far = of_target > weighted_quantiles(of_control, probes.weight, 0.99)
    return float(np.average(is_far, weights=target.weight))


def share_far_from_control(extrapolation: Extrapolation, metric: Metric, stages: Stages) -> float:
    """The share of the target that is farther from any control event than 99% of those are from their neighbours."""
    if len(extrapolation.control) < _FEWEST_COMPARED:
        return 0.0
    inputs = extrapolation.control[:_MOST_COMPARED], _probes(extrapolation.target), metric
    return stages.run("reach", inputs, lambda: _share_beyond(*inputs))
