"""The colour, line and marker of each method. Lines and markers tell them apart in grey too."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any, NamedTuple


class Look(NamedTuple):
    """How something is drawn, in matplotlib's terms."""

    colour: str
    line: Any
    marker: str


# Colour-blind readers can tell the methods' colours apart: they are Okabe and Ito's.
_OF_METHODS = {
    "scaled": Look("#999999", (0, (1, 1.2)), "v"),
    "fvt": Look("#0072B2", "-", "s"),
    "ot_fvt": Look("#D55E00", (0, (5, 1.5)), "^"),
    "ot_knn": Look("#009E73", (0, (4, 1.2, 1, 1.2)), "D"),
}
LOOKS = _OF_METHODS | {
    "signal": Look("#BD1F01", "-", "*"),
    "total": Look("#3B3B3B", "-", "o"),
    "data": Look("#000000", "-", "o"),
}
_PLUGIN_LINE = (0, (6, 1, 1, 1, 1, 1))
_OF_PLUGINS = (
    Look("#CC79A7", _PLUGIN_LINE, "P"),
    Look("#E69F00", _PLUGIN_LINE, "X"),
    Look("#56B4E9", _PLUGIN_LINE, "h"),
    Look("#6B4C9A", _PLUGIN_LINE, "<"),
)


def looks(methods: Iterable[str]) -> dict[str, Look]:
    """That of each of our methods, and one for each plug-in among these."""
    plugins = [name for name in methods if name not in _OF_METHODS]
    return _OF_METHODS | dict(zip(plugins, cycle(_OF_PLUGINS)))
