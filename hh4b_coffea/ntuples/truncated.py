"""Reading ROOT's truncated floats, Float16_t and Double32_t. A branch's title says how they are packed.

uproot takes the first bracket of a title for the packing, though in an array that bracket is the length, and it
follows a count of bits that ROOT ignores. It then gives wrong numbers, often with no error.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot

from hh4b_coffea.errors import UserError

# [low, high] or [low, high, bits]
_PACKING = re.compile(r"\[(?P<low>[^\[\],]*),(?P<high>[^\[\],]*)(?:,(?P<bits>[^\[\],]*))?\]")
_TYPES = re.compile("Float16_t|Double32_t")
_TYPE_OF_LEAF = {"TLeafF16": "Float16_t", "TLeafD32": "Double32_t"}
# In multiples of π, and in the order in which ROOT looks for them.
_ANGLES = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}


class Packing(NamedTuple):
    """How a float is stored, as an integer of ``bits`` over the range from ``low`` to ``high``.

    With no range it is a mantissa of ``bits``, and with no bits a plain float.
    """

    low: float
    high: float
    bits: int


def _limit(text: str) -> float:
    """One end of a range: a number, or an angle such as -pi."""
    text = text.lower().replace(" ", "")
    for name, multiple in _ANGLES.items():
        if name in text:
            return math.pi * (-multiple if "-" in text else multiple)
    return float(text)


def _packing(kind: str, title: str) -> Packing | None:
    """The packing that ROOT's TStreamerElement reads from a title. None where that is in doubt."""
    default = Packing(0, 0, 12 if kind == "Float16_t" else 0)
    match = _PACKING.search(title)
    if not match:
        return default
    try:
        low = _limit(match["low"])
        high = _limit(match["high"])
        bits = int(match["bits"] or 32)
    except ValueError:
        return None
    if not 2 <= bits <= 32:
        bits = 32
    if low < high:
        return Packing(low, high, bits)
    if bits < 15:
        return Packing(0, 0, bits)
    return None if low else default


def _holds_numbers(interpretation: Any) -> bool:
    """Whether a branch holds single numbers, arrays of them, or a list of either."""
    content = interpretation.content if isinstance(interpretation, uproot.AsJagged) else interpretation
    return isinstance(content, uproot.interpretation.numerical.Numerical)


def _as_packed(packing: Packing, shape: tuple[int, ...]) -> Any:
    """uproot's interpretation of arrays of this shape. Both types are stored alike."""
    return uproot.AsDouble32(*packing, shape) if packing.bits else uproot.AsDtype(np.dtype((">f4", shape)))


def _unpacked(branch: Any, packing: Packing, start: int, stop: int) -> ak.Array:
    """A branch's values, in the shape that uproot finds but with this packing."""
    entries = {"entry_start": start, "entry_stop": stop, "array_cache": None}
    guessed = branch.interpretation
    if not isinstance(guessed, uproot.AsJagged):
        return branch.array(_as_packed(packing, guessed.to_dtype.shape), **entries)
    # In a list, uproot miscounts arrays of packed numbers. So they are read one by one, and get their shape afterwards.
    lists = branch.array(uproot.AsJagged(_as_packed(packing, ()), guessed.header_bytes), **entries)
    shape = guessed.content.to_dtype.shape
    if not shape:
        return lists
    arrays = ak.to_numpy(ak.flatten(lists)).reshape(-1, *shape)
    return ak.unflatten(arrays, ak.num(lists) // math.prod(shape))


def truncated_type(branch: Any) -> str | None:
    """Float16_t or Double32_t, if a TTree's branch is of either."""
    for leaf in branch.member("fLeaves"):
        if leaf.classname in _TYPE_OF_LEAF:
            return _TYPE_OF_LEAF[leaf.classname]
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
    """The values in these entries of a branch whose ``truncated_type`` is ``kind``."""
    leaves = branch.member("fLeaves")
    if leaves[0].classname in _TYPE_OF_LEAF:
        title = f"{leaves[0].member('fTitle')} {branch.title}"
    else:  # It is a member of a class.
        title = branch.streamer.title
    packing = _packing(kind, title)
    if packing is None or len(leaves) > 1 or not _holds_numbers(branch.interpretation):
        raise _refusal(branch.name, kind)
    values = _unpacked(branch, packing, start, stop)
    return ak.values_astype(values, np.float32 if kind == "Float16_t" else np.float64)


def _class_members(file: Any) -> Iterator[Any]:
    """ROOT's description of each member, in every version of every class that a file holds."""
    for versions in file.streamers.values():
        for streamer in versions.values():
            yield from streamer.elements


def require_plain_member(branch: Any, member: str, name: str) -> None:
    """Refuses a packed ``member`` of an object that was not split, since uproot ignores the packing there."""
    for element in _class_members(branch.file):
        if element.name != member:
            continue
        kind = _TYPES.search(element.typename)
        if kind and _PACKING.search(element.title):
            raise _refusal(name, kind[0])
