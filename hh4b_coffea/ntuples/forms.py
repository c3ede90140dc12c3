"""What a branch holds, from awkward's description of it."""

from typing import Any, NamedTuple


class BranchType(NamedTuple):
    """Numbers of one ``dtype``, within so many ``lists`` in each event."""

    dtype: str
    lists: int


def branch_types(form: Any, name: str = "", lists: int = 0) -> dict[str, BranchType]:
    """Of every member that holds numbers, by its name with dots between the levels."""
    if form.is_record:
        members = zip(form.fields, form.contents, strict=True)
        parts = [branch_types(inner, f"{name}.{field}" if name else field, lists) for field, inner in members]
        return {key: kind for part in parts for key, kind in part.items()}
    if form.is_union or form.is_unknown or form.parameter("__array__") in ("string", "bytestring"):
        return {}
    if form.is_numpy:
        is_number = form.primitive.startswith(("bool", "int", "uint", "float"))
        return {name: BranchType(form.primitive, lists + len(form.inner_shape))} if is_number else {}
    return branch_types(form.content, name, lists + form.is_list)
