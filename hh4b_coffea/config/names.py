"""The rules for the names that a user gives to samples, methods, systematics, years and the like."""

import re
from typing import Any

from hh4b_coffea.background.methods.catalogue import METHODS
from hh4b_coffea.config.roles import BUILT_IN

# The outputs have these beside the names of the user's samples and methods.
_RESERVED = {*BUILT_IN, "ttbar_three_tag", *METHODS, "multijet", "background", "data_obs"}
# A method shares its keys with ``w_sample`` and with the rows of the closure test.
_RESERVED_FROM_METHODS = _RESERVED | {"sample", "signals", "null", "observed"}
# A background is a process of the fit, and a source of its error.
_RESERVED_IN_THE_FIT = {
    "signal_deficit",
    "statistical",
    "extrapolation",
    "method",
    "normalisation",
    "simulation",
    "signal_statistics",
    "absorption",
}


def keys_as_text(given: Any) -> Any:
    """A mapping with its keys as text. From Python a name may be a number, such as a year."""
    return {str(key): value for key, value in given.items()} if isinstance(given, dict) else given


def require_plain_names(names: list[str]) -> None:
    """Refuses names that cannot be words of a datacard, or parts of paths on a file system that ignores case."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
            raise ValueError(f"the name {name!r} must be a letter and then up to 63 letters, digits or underscores")
        for other in names:
            if other != name and other.lower() == name.lower():
                raise ValueError(f'the names "{name}" and "{other}" differ only in case')


def _reserved(name: str) -> ValueError:
    return ValueError(f'the name "{name}" is reserved')


def require_free_sample_names(names: list[str]) -> None:
    """Refuses names under ``signals`` or ``backgrounds`` that the outputs have another use for."""
    for name in names:
        if name.lower() in _RESERVED:
            raise _reserved(name)


def free_background_names(backgrounds: dict[str, Any]) -> dict[str, Any]:
    """Validates the names under ``backgrounds``, which must also differ from those of the fit's parameters."""
    for name in backgrounds:
        if name.lower() in _RESERVED_IN_THE_FIT or re.search(r"_bin\d+$", name):
            raise _reserved(name)
    return backgrounds


def free_method_names(methods: dict[str, Any]) -> dict[str, Any]:
    """Validates the names under ``plugins.methods``."""
    require_plain_names(list(methods))
    for name in methods:
        is_row_of_k_scan = re.fullmatch(r"k\d+", name)
        is_three_tag_category = re.fullmatch(r".*_three_tag_*", name)
        if name.lower() in _RESERVED_FROM_METHODS or is_row_of_k_scan or is_three_tag_category:
            raise _reserved(name)
    return methods
