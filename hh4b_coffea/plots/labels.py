"""Users' text in figures: typeset where it is mathematics, and kept within its room."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

_DOLLAR = re.compile(r"(?<!\\)\$")
_PRICES = re.compile(r"\$\d[^$]*\s\$\d")  # "$5 or $6" would parse, and lose its spaces.
_LARGEST_FORMULA = 5000  # In points. Spacing commands can ask for more than any image holds.
_GAP = 0.03  # Between the label and the title, in widths of the axes.
_SMALLEST_BESIDE_TITLE = 0.8  # A label that would have to shrink further takes a line of its own.


class Key(NamedTuple):
    """A line of the legend. ``style`` is that of the "line", the "points" or the "area" that it stands for."""

    label: str
    kind: str
    style: dict[str, Any]


def plain(text: str) -> str:
    """Text that is kept from being read as mathematics."""
    return _DOLLAR.sub(r"\\$", text)


@lru_cache(maxsize=256)
def _is_mathematics(line: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    dollars = len(_DOLLAR.findall(line))
    if dollars == 0 or dollars % 2 or _PRICES.search(line):
        return False
    try:
        parsed = MathTextParser("path").parse(line)
    except Exception:  # Mostly ValueError, but the parser lets others through, and no label is worth a run.
        return False
    return max(abs(parsed.width), abs(parsed.height)) < _LARGEST_FORMULA


def typeset(text: str) -> str:
    """What lies between dollars is mathematics, if matplotlib can read the whole line so. Any other line is text."""
    return "\n".join(line if _is_mathematics(line) else plain(line) for line in text.split("\n"))


def axis_label(text: str) -> str:
    """As ``typeset``, and a bare m_HH gets its subscript."""
    pieces = _DOLLAR.split(typeset(text))
    pieces[::2] = [piece.replace("m_HH", r"$m_\mathrm{HH}$") for piece in pieces[::2]]
    subscripted = "$".join(pieces)
    return subscripted if typeset(subscripted) == subscripted else typeset(text)


def _width(text: Any, axes: Any) -> float:
    """In widths of the axes."""
    return float(text.get_window_extent().width / (axes.get_position().width * axes.figure.bbox.width))


def shrink(text: Any, axes: Any, room: float = 1.0) -> None:
    """Make ``text`` no wider than ``room`` widths of the axes."""
    while (width := _width(text, axes)) > room and text.get_fontsize() > 1:  # Hinting makes widths jump.
        text.set_fontsize(max(1, text.get_fontsize() * min(room / width, 0.97)))


def head(axes: Any, label: str) -> float:
    """Write ``label`` at the left, clear of the title. Returns the share of the figure that it takes above the axes."""
    title = axes.set_title(typeset(axes.get_title("right")), loc="right")
    shrink(title, axes)
    if not label:
        return 0.0
    text = axes.set_title(typeset(label), loc="left", fontweight="bold")
    room = 1 - _GAP - _width(title, axes)
    if title.get_text() and room < _SMALLEST_BESIDE_TITLE * _width(text, axes):
        shrink(text, axes)
        lift = 1.2 * title.get_window_extent().height / (axes.get_position().height * axes.figure.bbox.height)
        text.set_y(1 + lift)
    else:
        shrink(text, axes, room)
    return float(text.get_window_extent().y1 / axes.figure.bbox.height - axes.get_position().y1)
