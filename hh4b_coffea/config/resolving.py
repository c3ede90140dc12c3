"""Working out only once what follows from a config's keys."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from hh4b_coffea.sections import Section


class Resolvable(Section):
    """A section that can keep what follows from its keys. Its properties do so with ``@once``.

    The values lie in a slot, which pydantic neither copies, pickles, compares nor dumps. So a copy with other keys
    starts with none. ``functools.cached_property`` would not do: ``model_copy`` carries its values over.
    """

    __slots__ = ("_resolved",)


AnyResolvable = TypeVar("AnyResolvable", bound=Resolvable)
Value = TypeVar("Value")


def _resolved_values(section: Resolvable) -> dict[object, Any]:
    """What has been worked out so far, by the method that did it."""
    if not hasattr(section, "_resolved"):
        object.__setattr__(section, "_resolved", {})  # pydantic's own would refuse, since a section is frozen.
    return object.__getattribute__(section, "_resolved")


def once(method: Callable[[AnyResolvable], Value]) -> Callable[[AnyResolvable], Value]:
    """Makes a method run at its first use alone. All its callers share the value, so none may change it in place."""

    @wraps(method)
    def remembering(section: AnyResolvable) -> Value:
        values = _resolved_values(section)
        if method not in values:
            values[method] = method(section)
        return values[method]

    return remembering
