"""Each event's nearest three-tag control events, among which OT-kNN shares its weight."""

import math
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.formulas import Neighbours
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.transport.metric import Metric, best_partners
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Pool

PAPER_K = (1, 10, 20)  # The numbers of neighbours that the paper compares.


class NeighbourSearch(NamedTuple):
    """A search for the ``k`` nearest points by this ``metric``.

    Beyond ``most`` points, those that are searched are dealt into parts, and each event's neighbours are of one part.
    """

    metric: Metric
    k: int
    most: int | None = None

    def nearest(self, x: FloatArray, y: FloatArray, pool: Pool) -> Neighbours:
        """For each point of x, its nearest points of y."""
        parts = math.ceil(len(y) / self.most) if self.most else 1
        k = min(self.k, len(y) // parts)
        neighbours = Neighbours(np.empty((len(x), k), np.int32), np.empty((len(x), k)))
        for part in range(min(parts, len(x))):
            rows = slice(part, None, parts)
            partners = best_partners(x[rows].copy(), y[rows].copy(), self.metric, k, pool)
            neighbours.row[rows] = partners.column * parts + part
            neighbours.distance[rows] = partners.distance
        return neighbours

    def nearest_others(self, points: FloatArray, pool: Pool) -> Neighbours:
        """For each point, the nearest of the others."""
        row, distance = self._replace(k=self.k + 1).nearest(points, points, pool)
        # An event need not come first among its own copies, so it is sorted to the end, and dropped there.
        is_itself = row == np.arange(len(points))[:, None]
        others = np.argsort(is_itself, axis=1, kind="stable")[:, :-1]
        return Neighbours(np.take_along_axis(row, others, 1), np.take_along_axis(distance, others, 1))


def _points_by_year(events: Events, years: list[int], metric: Metric) -> dict[int, FloatArray]:
    return {year: metric.points(events.of_year(year)) for year in years}


def find_neighbours(
    extrapolation: Extrapolation, settings: MethodSettings, resources: Resources, stage: str
) -> dict[int, Neighbours]:
    """By year, the neighbours of the four-tag events. There are enough for each of the paper's values of k too."""
    k = max(settings.sharing.k, *PAPER_K)
    search = NeighbourSearch(settings.knn_metric, k, settings.most_searched(len(extrapolation.control)))
    four_tag = _points_by_year(extrapolation.four_tag, extrapolation.years, search.metric)
    control = _points_by_year(extrapolation.control, extrapolation.years, search.metric)
    return resources.stages.run(
        stage,
        (four_tag, control, search),
        lambda: {year: search.nearest(four_tag[year], control[year], resources.pool) for year in control},
    )


def find_control_neighbours(
    extrapolation: Extrapolation, settings: MethodSettings, resources: Resources, stage: str
) -> dict[int, Neighbours]:
    """By year, the neighbours of the control events themselves, which the debiasing needs."""
    most = settings.most_searched(len(extrapolation.control))
    search = NeighbourSearch(settings.knn_metric, settings.sharing.k, most)
    control = _points_by_year(extrapolation.control, extrapolation.years, search.metric)
    return resources.stages.run(
        stage,
        (control, search),
        lambda: {year: search.nearest_others(points, resources.pool) for year, points in control.items()},
    )
