"""ROOT's Float16_t and Double32_t.

uproot takes the first bracket of a title for the packing, though in an array that bracket is the length, and it
follows a count of bits that ROOT ignores. It then gives wrong numbers, often with no error.
"""

import math
import re
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot

from hh4b_coffea.errors import UserError

_PACKING = re.compile(r"\[([^\[\],]*),([^\[\],]*)(?:,([^\[\],]*))?\]")
_TYPES = re.compile("Float16_t|Double32_t")
# In the order in which ROOT looks for them.
_ANGLES = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}
_LEAVES = {"TLeafF16": "Float16_t", "TLeafD32": "Double32_t"}


class Packing(NamedTuple):
    """An integer of ``bits`` over a range; with no range, a mantissa of ``bits``; with no bits, a plain float."""

    low: float
    high: float
    bits: int


def _limit(text: str) -> float:
    text = text.lower().replace(" ", "")
    turns = next((factor for name, factor in _ANGLES.items() if name in text), None)
    return float(text) if turns is None else math.pi * (-turns if "-" in text else turns)


def _packing(kind: str, title: str) -> Packing | None:
    """As TStreamerElement reads a title. None where that is in doubt."""
    plain = Packing(0, 0, 12 if kind == "Float16_t" else 0)
    if not (match := _PACKING.search(title)):
        return plain
    try:
        low, high, bits = _limit(match[1]), _limit(match[2]), int(match[3] or 32)
    except ValueError:
        return None
    bits = bits if 2 <= bits <= 32 else 32
    if low < high:
        return Packing(low, high, bits)
    if bits < 15:
        return Packing(0, 0, bits)
    return None if low else plain


def _holds_numbers(interpretation: Any) -> bool:
    """Single ones, arrays of them, or a list of either."""
    content = interpretation.content if isinstance(interpretation, uproot.AsJagged) else interpretation
    return isinstance(content, uproot.interpretation.numerical.Numerical)


def _unpacked(branch: Any, packing: Packing, start: int, stop: int) -> ak.Array:
    whole = branch.interpretation
    jagged = isinstance(whole, uproot.AsJagged)
    shape = (whole.content if jagged else whole).to_dtype.shape
    own = () if jagged else shape  # In a list, uproot miscounts arrays of packed numbers.
    number = uproot.AsDouble32(*packing, own) if packing.bits else uproot.AsDtype(np.dtype((">f4", own)))
    reading = uproot.AsJagged(number, whole.header_bytes) if jagged else number
    values = branch.array(reading, entry_start=start, entry_stop=stop, array_cache=None)
    if not (jagged and shape):
        return values
    return ak.unflatten(ak.to_numpy(ak.flatten(values)).reshape(-1, *shape), ak.num(values) // math.prod(shape))


def truncated_type(branch: Any) -> str | None:
    """The name of the type, if a TTree's branch is of either."""
    for leaf in branch.member("fLeaves"):
        if leaf.classname in _LEAVES:
            return _LEAVES[leaf.classname]
    if branch.classname != "TBranchElement" or branch.branches:
        return None
    match = _TYPES.match(getattr(branch.streamer, "typename", ""))
    return match[0] if match else None


def _refusal(name: str, kind: str) -> UserError:
    return UserError(
        f'has a branch "{name}" of truncated floats ({kind}) in a form that uproot misreads. Write it as a branch of '
        "its own, or as Float_t"
    )


def read_truncated(branch: Any, kind: str, start: int, stop: int) -> ak.Array:
    leaves = branch.member("fLeaves")
    titles = [leaves[0].member("fTitle"), branch.title] if leaves[0].classname in _LEAVES else [branch.streamer.title]
    packing = _packing(kind, " ".join(titles))
    if packing is None or len(leaves) > 1 or not _holds_numbers(branch.interpretation):
        raise _refusal(branch.name, kind)
    values = _unpacked(branch, packing, start, stop)
    return ak.values_astype(values, np.float32 if kind == "Float16_t" else np.float64)


def require_plain_member(branch: Any, member: str, name: str) -> None:
    """Inside an object that was not split, uproot ignores the packing."""
    for versions in branch.file.streamers.values():
        for element in (element for streamer in versions.values() for element in streamer.elements):
            if element.name == member and (kind := _TYPES.search(element.typename)) and _PACKING.search(element.title):
                raise _refusal(name, kind[0])
