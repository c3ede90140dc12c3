"""The golden JSON: which luminosity blocks of which runs are good."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray
from hh4b_coffea.config.text import read_json
from hh4b_coffea.errors import UserError


def _places(run: Array, block: Array) -> Array:
    return run.astype(np.uint64) << np.uint64(32) | block.astype(np.uint64)


class GoldenJson(NamedTuple):
    """The ends of the good ranges, rising. coffea's LumiMask silently drops a range that starts at block 0."""

    first: Array
    last: Array

    def passes(self, run: Array, block: Array) -> BoolArray:
        place = _places(run, block)
        return np.searchsorted(self.first, place, side="right") > np.searchsorted(self.last, place, side="left")


def read_golden_json(path: str | None) -> GoldenJson | None:
    if not path:
        return None
    runs, ranges = read_json(path), [np.zeros((0, 2), np.uint64)]
    try:
        for run, blocks in runs.items():
            ends = np.array(blocks, np.int64).reshape(len(blocks), 2)
            rising = (np.diff([0, *ends.ravel(), 2**32 - 1]) >= 0).all()
            if not (rising and 0 <= int(run) < 2**32):
                raise ValueError
            ranges.append(_places(np.array([int(run)]), ends))
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise UserError(
            f"filters.golden_json: {path} must map runs to rising [first, last] luminosity blocks"
        ) from None
    return GoldenJson(*np.sort(np.concatenate(ranges), axis=0).T)
