"""What a branch holds, from awkward's description of it."""

from typing import Any, NamedTuple


class BranchType(NamedTuple):
    """Numbers of one ``dtype``, within so many ``lists`` in each event. If ``optional``, some may be missing."""

    dtype: str
    lists: int
    optional: bool = False


def branch_types(form: Any, name: str = "", lists: int = 0, optional: bool = False) -> dict[str, BranchType]:
    """The type of every member of a form that holds numbers, by its name with dots between the levels.

    The other arguments are of the form itself: its name, how many lists it lies within, and whether it may be missing.
    """
    if form.is_record:
        types: dict[str, BranchType] = {}
        for field, content in zip(form.fields, form.contents, strict=True):
            types |= branch_types(content, f"{name}.{field}" if name else field, lists, optional)
        return types
    is_text = form.parameter("__array__") in ("string", "bytestring")
    if form.is_union or form.is_unknown or is_text:
        return {}
    if form.is_numpy:
        is_number = form.primitive.startswith(("bool", "int", "uint", "float"))
        return {name: BranchType(form.primitive, lists + len(form.inner_shape), optional)} if is_number else {}
    if form.is_list:
        return branch_types(form.content, name, lists + 1)
    return branch_types(form.content, name, lists, optional or form.is_option)
