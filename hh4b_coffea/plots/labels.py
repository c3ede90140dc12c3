"""The words on a figure. Users' text is typeset where it is mathematics, and otherwise stays text."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from hh4b_coffea.config.plots import Style
from hh4b_coffea.summary.run import Summary

_DOLLAR = re.compile(r"(?<!\\)\$")
_PRICES = re.compile(r"\$\d[^$]*\s\$\d")  # "$5 or $6" would parse, and lose its spaces.
_LARGEST_FORMULA = 5000  # In points. Spacing commands can ask for more than any image holds.


def plain(text: str) -> str:
    """Text that is kept from being read as mathematics."""
    return _DOLLAR.sub(r"\\$", text)


@lru_cache(maxsize=256)
def _is_mathematics(line: str) -> bool:
    """Whether a line has pairs of dollars, and matplotlib can typeset it so."""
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
    """The user's text, safe to draw.

    What lies between dollars is mathematics, if matplotlib can read the whole line so. Any other line stays text.
    """
    return "\n".join(line if _is_mathematics(line) else plain(line) for line in text.split("\n"))


class TextPiece(NamedTuple):
    """A part of the user's text. If it ``is_mathematics``, it stood between dollars."""

    text: str
    is_mathematics: bool


def split_mathematics(text: str) -> list[TextPiece]:
    """The pieces that ``typeset`` would make of the text."""
    pieces = _DOLLAR.split(typeset(text))
    return [
        TextPiece(piece, True) if place % 2 else TextPiece(piece.replace(r"\$", "$"), False)
        for place, piece in enumerate(pieces)
    ]


def axis_label(text: str) -> str:
    """As ``typeset``, and a bare m_HH gets its subscript."""
    pieces = _DOLLAR.split(typeset(text))
    outside_mathematics = slice(None, None, 2)
    pieces[outside_mathematics] = [piece.replace("m_HH", r"$m_\mathrm{HH}$") for piece in pieces[outside_mathematics]]
    subscripted = "$".join(pieces)
    return subscripted if typeset(subscripted) == subscripted else typeset(text)


@dataclass(frozen=True)
class Heading:
    """What stands on every figure. ``luminosities`` are in 1/fb, by year; a run without years has one, named ""."""

    style: Style = field(default_factory=Style)
    label: str = ""
    luminosities: dict[str, float | None] = field(default_factory=dict)

    @classmethod
    def of(cls, summary: Summary) -> "Heading":
        """That of a run."""
        settings = summary.settings
        by_year = {name: year.luminosity for name, year in summary.years.items()}
        return cls(settings.style, settings.label, by_year or {"": settings.luminosity})

    def by_energy(self, year: str | None = None) -> dict[float | None, float | None]:
        """The luminosity at each energy, of one year or of all. Either is None where the config does not give it."""
        years = list(self.luminosities) if year is None else [year]
        luminosities = defaultdict(list)
        for name in years:
            luminosities[self.style.energy_of(name)].append(self.luminosities[name] or 0.0)
        return {energy: sum(values) if all(values) else None for energy, values in luminosities.items()}

    def conditions(self, year: str | None) -> list[str]:
        """For each energy, that and its luminosity, in the experiment's own order."""
        parts = []
        for energy, luminosity in self.by_energy(year).items():
            amount = rf"{round(luminosity, 3):g} fb$^{{-1}}$" if luminosity else ""
            if not energy:
                parts.append(amount)
            elif self.style.experiment == "ATLAS":
                parts.append(rf"$\sqrt{{s}}$ = {energy:g} TeV, {amount}".removesuffix(", "))
            else:
                parts.append(f"{amount} ({energy:g} TeV)".strip())
        return list(filter(None, parts))
