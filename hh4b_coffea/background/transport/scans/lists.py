"""The columns of a scan, and each row's list of its best partners among them."""

from typing import Any, NamedTuple

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.compiling.compiler import kernel


class ScannedColumns(NamedTuple):
    """The ``points`` among which partners are sought, with their potentials ``v``.

    Attributes:
        in_lanes: (vectors, numbers, 16): the points again, in single precision.
        allowance: (vectors, 1, 16): v and a margin for rounding. A pair whose distance exceeds this and the row's worst
            score together is no partner.
    """

    points: FloatArray
    v: FloatArray
    in_lanes: FloatArray
    allowance: FloatArray


@kernel
def offer(partners: Any, row: int, column: int, distance: float, score: float) -> None:
    """Put a column in its place in a row's ``partners``, if it beats the last. Of equal ones, the first stays ahead."""
    columns, distances, scores = partners
    place = scores.shape[1] - 1
    if not score < scores[row, place]:
        return
    while place and score < scores[row, place - 1]:
        columns[row, place] = columns[row, place - 1]
        distances[row, place] = distances[row, place - 1]
        scores[row, place] = scores[row, place - 1]
        place -= 1
    columns[row, place] = column
    distances[row, place] = distance
    scores[row, place] = score
