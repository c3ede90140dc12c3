"""A problem whose equal points are merged, and its solution for the points as they were.

Counts and flags make many events equal. All of those would seek the same few partners, and the solver would crawl.
"""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.problem import Pairs, Solution, TransportProblem, WarmStart


class EqualPoints(NamedTuple):
    """Some points in groups of equal ones, which are numbered in the order of their ``first`` members.

    Each point has its ``group``, and its own ``weight``.
    """

    first: IntArray
    group: IntArray
    weight: FloatArray

    @classmethod
    def among(cls, points: FloatArray, weight: FloatArray) -> "EqualPoints":
        _, first, sorted_group = np.unique(points, axis=0, return_index=True, return_inverse=True)
        ordered_first = np.sort(first)
        return cls(ordered_first, np.searchsorted(ordered_first, first)[sorted_group.ravel()], weight)

    @property
    def group_weight(self) -> FloatArray:
        return np.bincount(self.group, self.weight).astype(float)

    def shared_out(self, group_of_pair: IntArray, share: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Cut pairs into pieces, so that each member of a group gets its part of what the group's pairs carry.

        Returns each piece's pair, its member and its share. There are no more pieces than pairs and points together.
        """
        groups = len(self.first)
        by_pair = np.argsort(group_of_pair, kind="stable")
        by_member = np.argsort(self.group, kind="stable")
        pair_starts = np.searchsorted(group_of_pair[by_pair], np.arange(groups + 1))
        member_starts = np.searchsorted(self.group[by_member], np.arange(groups + 1))

        is_divided = np.diff(member_starts) > 1
        whole = np.flatnonzero(~is_divided[group_of_pair])
        pieces = [(whole, self.first[group_of_pair[whole]], share[whole])]
        for group in np.flatnonzero(is_divided & (self.group_weight > 0) & (np.diff(pair_starts) > 0)):
            pairs = by_pair[pair_starts[group] : pair_starts[group + 1]]
            members = by_member[member_starts[group] : member_starts[group + 1]]
            pair, member, amount = _in_turn(share[pairs], self.weight[members])
            pieces.append((pairs[pair], members[member], amount))
        pair, member, amount = (np.concatenate(column) for column in zip(*pieces, strict=True))
        return pair, member, amount


def _in_turn(shares: FloatArray, weights: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Each share in turn fills the first members with room, which is in proportion to their ``weights``."""
    given = np.cumsum(shares)
    taken = np.cumsum(weights)
    taken = taken / taken[-1] * given[-1]
    ends = np.union1d(given, taken)
    return np.searchsorted(given, ends), np.searchsorted(taken, ends), np.diff(ends, prepend=0)


class MergedProblem(NamedTuple):
    """The groups among the ``rows`` and the ``columns`` of a problem, and the ``problem`` between those groups."""

    rows: EqualPoints
    columns: EqualPoints
    problem: TransportProblem

    @classmethod
    def of(cls, given: TransportProblem) -> "MergedProblem":
        rows = EqualPoints.among(given.x, given.a)
        columns = EqualPoints.among(given.y, given.b)
        between_groups = given.part(rows.first, columns.first)._replace(a=rows.group_weight, b=columns.group_weight)
        return cls(rows, columns, between_groups)

    def start_from(self, start: WarmStart) -> WarmStart:
        """A warm start for the groups, from one for the points."""
        row, column, cost = start.pairs
        pairs = Pairs(self.rows.group[row], self.columns.group[column], cost)
        return WarmStart(pairs, start.u[self.rows.first], start.v[self.columns.first])

    def for_the_points(self, merged: Solution) -> Solution:
        """The solution for the points, from that for their groups. It has the same cost, and the same proof."""
        pairs = merged.pairs
        of_row_piece, row, share = self.rows.shared_out(pairs.row, merged.share)
        of_piece, column, share = self.columns.shared_out(pairs.column[of_row_piece], share)
        return merged._replace(
            pairs=Pairs(row[of_piece], column, pairs.cost[of_row_piece][of_piece]),
            share=share,
            u=merged.u[self.rows.group],
            v=merged.v[self.columns.group],
        )
