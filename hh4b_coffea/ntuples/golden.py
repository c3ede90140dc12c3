"""The golden JSON: which luminosity blocks of which runs are good."""

from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray
from hh4b_coffea.config.text import read_json
from hh4b_coffea.errors import UserError

_LARGEST_NUMBER = 2**32 - 1  # Of a run or a block.


def _places(run: Array, block: Array) -> Array:
    """One number for each block of a run, which sorts by the run and then by the block."""
    return run.astype(np.uint64) << np.uint64(32) | block.astype(np.uint64)


class GoldenJson(NamedTuple):
    """The places of the ``first`` and the ``last`` block of each good range, both rising.

    It stands in for coffea's LumiMask, which silently drops a range that starts at block 0.
    """

    first: Array
    last: Array

    def passes(self, run: Array, block: Array) -> BoolArray:
        """Which events lie in a good range."""
        place = _places(run, block)
        ranges_begun = np.searchsorted(self.first, place, side="right")
        ranges_ended = np.searchsorted(self.last, place, side="left")
        return ranges_begun > ranges_ended


def _ranges_of(run: int, blocks: Any) -> Array:
    """(ranges, 2): the places of the ends of one run's good ranges."""
    ends = np.array(blocks, np.int64).reshape(len(blocks), 2)
    is_rising = (np.diff([0, *ends.ravel(), _LARGEST_NUMBER]) >= 0).all()
    if not (is_rising and 0 <= run <= _LARGEST_NUMBER):
        raise ValueError
    return _places(np.array([run]), ends)


def read_golden_json(path: str | None) -> GoldenJson | None:
    """The golden JSON at a path, or None if there is no path."""
    if not path:
        return None
    blocks_by_run = read_json(path)
    try:
        ranges = [_ranges_of(int(run), blocks) for run, blocks in blocks_by_run.items()]
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise UserError(
            f"filters.golden_json: {path} must map runs to rising [first, last] luminosity blocks"
        ) from None
    no_ranges = np.zeros((0, 2), np.uint64)
    ends = np.sort(np.concatenate([no_ranges, *ranges]), axis=0)
    return GoldenJson(first=ends[:, 0], last=ends[:, 1])
