"""What takes the place of the tags and the pairing, for the events of a table."""

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.ntuples.layouts import TableBranches
from hh4b_coffea.ntuples.reader import Chunk


def _passes(chunk: Chunk, cuts: dict[str, Cut]) -> BoolArray:
    passes = np.ones(chunk.size, bool)
    for branch, cut in cuts.items():
        passes &= cut.passes(chunk.flat(branch).astype(np.float64))
    return passes


def tags_by_cuts(chunk: Chunk, table: TableBranches) -> IntArray:
    """For each event: 4 if it is tight, 3 if it is loose, and else 0."""
    return np.select([_passes(chunk, table.tight), _passes(chunk, table.loose)], [4, 3], 0).astype(np.int8)


def table_masses(chunk: Chunk, table: TableBranches, rows: IntArray) -> FloatArray:
    """(masses, rows)."""
    return np.array([chunk.flat(branch)[rows] for branch in table.masses], np.float64)


def take_out_missing(values: dict[str, Array], table: TableBranches | None) -> dict[str, BoolArray]:
    """Put 0, in place, for each NaN of a variable that may be missing. Returns where those were, by variable."""
    missing = {name: np.isnan(values[name]) for name in (table.may_be_missing if table else ())}
    for name, is_missing in missing.items():
        values[name][is_missing] = 0
    return missing
