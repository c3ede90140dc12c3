"""The ``Metric`` of events that are plain values: the Euclidean distance between their normal scores."""

from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.ranks import NormalScore
from hh4b_coffea.background.transport.metric import PartnerSearch
from hh4b_coffea.background.transport.plain_search import search_of_values
from hh4b_coffea.background.transport.scans import values

_ABOVE_ANY_SCORE = 10.0


@dataclass(frozen=True)
class RankDistance:
    """The distance in these ``scores``, which are its points. ``Metric`` explains its methods."""

    scores: tuple[NormalScore, ...]

    def points(self, events: Events) -> FloatArray:
        return np.column_stack([score(events.values[score.name]) for score in self.scores])

    def sizes(self, points: FloatArray) -> FloatArray:
        """The mean score, made positive."""
        return _ABOVE_ANY_SCORE + points.mean(axis=1)

    def paired(self, x: FloatArray, y: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
        distances = np.empty(len(rows))
        values.paired_distances(x, y, rows.astype(np.int64), columns.astype(np.int64), distances)
        return distances

    def search(self, x: FloatArray, y: FloatArray) -> PartnerSearch:
        return search_of_values(x, y)

    def least_scale(self, x: FloatArray, y: FloatArray) -> float:
        return 1e-3
