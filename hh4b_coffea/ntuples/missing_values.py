"""A column's missing values, such as Parquet's nulls, on their way through coffea, which has no type for them.

coffea is told of plain numbers. Its schema is then made to lay a mask over those, which is read with the column.
"""

from collections.abc import Collection
from typing import Any
from urllib.parse import quote

import awkward as ak
import numpy as np

from hh4b_coffea.ntuples.forms import BranchType

Form = dict[str, Any]  # awkward's description of an array.


def _masked(numbers: Any, is_there: Any) -> Any:
    """The layout of the ``numbers``, with a mask within its lists."""
    if numbers.is_list:
        return numbers.copy(content=_masked(numbers.content, is_there.content))
    return ak.contents.ByteMaskedArray(ak.index.Index8(is_there.data.view(np.int8)), numbers, valid_when=True)


def as_typed(values: ak.Array, kind: BranchType) -> ak.Array:
    """The values in exactly the layout that coffea's schema expects. A missing list is empty."""
    for axis in range(kind.lists):
        values = ak.fill_none(values, [], axis=axis)
        values = ak.from_regular(values, axis=axis + 1)
    filler = np.nan if kind.dtype.startswith("float") else 0
    filled = ak.fill_none(values, np.dtype(kind.dtype).type(filler), axis=-1)
    numbers = ak.to_packed(ak.values_astype(filled, kind.dtype))
    if not kind.optional:
        return numbers
    is_there = ak.to_packed(~ak.is_none(values, axis=-1))
    return ak.Array(_masked(numbers.layout, is_there.layout))


def _masked_form(form: Form) -> Form:
    """coffea's ``form_key`` is a list of the steps by which it gets an array's buffers."""
    if "content" in form:
        return form | {"content": _masked_form(form["content"])}
    numbers = form | {"form_key": form["form_key"] + quote(",!content")}
    return {
        "class": "ByteMaskedArray",
        "mask": "i8",
        "valid_when": True,
        "content": numbers,
        "form_key": form["form_key"] + quote(",!mask"),
    }


def with_masks(schema: Any, optional: Collection[str]) -> type:
    """That schema of coffea's, in which the columns of these names have missing values."""

    class MaskingSchema(schema):
        def __init__(self, base_form: Form) -> None:
            forms = zip(base_form["fields"], base_form["contents"], strict=True)
            contents = [_masked_form(form) if name in optional else form for name, form in forms]
            super().__init__(base_form | {"contents": contents})

    return MaskingSchema
