"""``Section``, the base class of all settings, and plain words for a mistake in them.

Both the config and the library's options are made of sections.
"""

import difflib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from hh4b_coffea.errors import UserError

Settings = TypeVar("Settings", bound=BaseModel)


def as_list(value: Any) -> Any:
    """A list of one name, for a name that is given alone."""
    return [value] if isinstance(value, str) else value


def keyword(value: Any) -> Any:
    """A keyword in its one spelling, so that "OT-kNN" means ot_knn."""
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


Text = Annotated[str, Field(min_length=1)]
Names = Annotated[list[Text], BeforeValidator(as_list)]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    """Some keys that belong together. An unknown key is refused, and one with no value takes its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {key: value for key, value in given.items() if value is not None or key not in cls.model_fields}
        return given


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The sections that a type is made of, such as ``Cut`` in ``dict[str, Cut]``."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)


def _section_at(outermost: type[BaseModel], path: Sequence[int | str]) -> type[BaseModel]:
    """The section that these keys lead to. A name of the user's choice, or a place in a list, leads no deeper."""
    section = outermost
    for key in map(str, path):
        if key in section.model_fields:
            section = next(_sections_in(section.model_fields[key].annotation), section)
    return section


def _dotted(path: Sequence[int | str]) -> str:
    return ".".join(map(str, path))


def _unknown_key_message(outermost: type[BaseModel], path: Sequence[int | str]) -> str:
    key = str(path[-1])
    known = list(_section_at(outermost, path[:-1]).model_fields)
    nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
    if ":" in key:
        advice = "put a space after the colon."
    elif nearest:
        advice = f'did you mean "{nearest[0]}"?'
    else:
        advice = f"the keys here are {', '.join(known)}."
    return f'unknown key "{_dotted(path)}"; {advice}'


def _message(outermost: type[BaseModel], error: Any) -> str:
    """One of pydantic's errors, in plain words."""
    key = _dotted(error["loc"])
    if error["type"] == "extra_forbidden":
        return _unknown_key_message(outermost, error["loc"])
    if error["type"] == "missing":
        return f"{key} is required"
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}".removeprefix(": ")
    expected = "should hold keys and values" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
    given = str(error["input"])[:60]
    return f"{key or 'the config'} {expected}, but is {given!r}"


def _plain(value: Any) -> Any:
    """The same content as YAML would give it: dicts, lists, and paths as text."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def validated(kind: type[Settings], content: Any, name: str) -> Settings:
    """The ``content`` as settings of this kind. A mistake raises a ``UserError`` whose message begins with ``name``."""
    try:
        return kind.model_validate(_plain(content))
    except ValidationError as failure:
        # A mistyped key also makes the real one go missing: the typo is the cause.
        unknown_keys = [error for error in failure.errors() if error["type"] == "extra_forbidden"]
        cause = (unknown_keys or failure.errors())[0]
        raise UserError(f"{name}: {_message(kind, cause)}") from None
