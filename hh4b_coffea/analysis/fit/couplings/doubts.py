"""Reasons to doubt a scan of a coupling, in plain words. They become the run's warnings."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from hh4b_coffea.analysis.fit.couplings.results import LeftOut, Scan
from hh4b_coffea.config.couplings import COUPLING_TITLES

# This share of a signal may morph below zero.
_NOTABLE_DEFICIT = 0.01
# The limit of a sample that is left out may be missed by this share, or by any that chance gives this often.
_MORPHING_TOLERANCE = 0.1
_UNLIKELY = 0.01


def _in_words(values: list[float], scan: Scan) -> str:
    title = COUPLING_TITLES[scan.coupling]
    if len(values) == 1:
        return f"{title} = {values[0]:g}"
    return f"{len(values)} values of {title} between {values[0]:g} and {values[-1]:g}"


def _negative_morphing(scan: Scan) -> Iterator[str]:
    title = COUPLING_TITLES[scan.coupling]
    negative = scan.negative
    worst = max(negative, key=lambda entry: entry.share, default=None)
    if worst and worst.share > _NOTABLE_DEFICIT:
        yield (
            f"The {title} samples morph to negative bins at {_in_words([entry.value for entry in negative], scan)}. "
            "Those bins were set to zero; "
            f"at worst, at {worst.value:g}, they were {100 * worst.share:.2g}% of the signal."
        )


def _thin_morphing(scan: Scan) -> Iterator[str]:
    if values := scan.thin:
        yield (
            f"At {_in_words(values, scan)}, the morphed signal has under ten effective events in a bin where it "
            "matters, and noise can make a limit too strong. Use larger samples, or one nearer to those values."
        )


def _is_mispredicted(left_out: LeftOut) -> bool:
    miss = np.inf if left_out.predicted is None else left_out.predicted / left_out.own - 1
    p_of_the_pull = 2 * ndtr(-abs(left_out.pull))
    return abs(miss) > _MORPHING_TOLERANCE and min(left_out.p, p_of_the_pull) < _UNLIKELY


def _mispredicted_samples(scan: Scan) -> Iterator[str]:
    for name, left_out in scan.left_out.items():
        if not _is_mispredicted(left_out):
            continue
        limit = left_out.predicted
        predicted = "no signal" if limit is None else f"a limit that is off by {limit / left_out.own - 1:+.0%}"
        yield (
            f"With {name} left out of the {COUPLING_TITLES[scan.coupling]} morphing, the other samples predict "
            f"{predicted} for it. Their statistics hardly explain the difference. Check their cross-sections, or use "
            "larger samples."
        )


def scan_doubts(scan: Scan) -> Iterator[str]:
    """The reasons to doubt a scan, each in whole sentences."""
    yield from _negative_morphing(scan)
    yield from _thin_morphing(scan)
    yield from _mispredicted_samples(scan)
