"""What a branch holds, from awkward's description of it."""

from typing import Any, NamedTuple


class BranchType(NamedTuple):
    """Numbers of one ``dtype``, within so many ``lists`` in each event."""

    dtype: str
    lists: int


def branch_types(form: Any, name: str = "", lists: int = 0) -> dict[str, BranchType]:
    """The type of every member of a form that holds numbers, by its name with dots between the levels.

    ``name`` and ``lists`` are those of the form itself: what it is called, and how many lists it lies within.
    """
    if form.is_record:
        types: dict[str, BranchType] = {}
        for field, content in zip(form.fields, form.contents, strict=True):
            types |= branch_types(content, f"{name}.{field}" if name else field, lists)
        return types
    is_text = form.parameter("__array__") in ("string", "bytestring")
    if form.is_union or form.is_unknown or is_text:
        return {}
    if form.is_numpy:
        is_number = form.primitive.startswith(("bool", "int", "uint", "float"))
        return {name: BranchType(form.primitive, lists + len(form.inner_shape))} if is_number else {}
    return branch_types(form.content, name, lists + 1 if form.is_list else lists)
