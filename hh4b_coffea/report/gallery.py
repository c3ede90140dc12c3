"""The figures that the page has yet to show."""

import base64
import re
from typing import NamedTuple

from hh4b_coffea.plots.style import Plot

_WIDE = 2.0  # Width over height, above which a figure needs a whole row.


class Figure(NamedTuple):
    name: str
    caption: str
    base64: str
    is_wide: bool


class Gallery:
    """Each part of the page takes its figures, and the last takes the rest: so every plot is shown exactly once."""

    def __init__(self, plots: dict[str, Plot], images: dict[str, bytes]) -> None:
        self._left, self._images = {name: plots[name] for name in images}, images
        self.not_drawn = [name for name in plots if name not in images]

    def take(self, section: str, names: str = ".*") -> list[Figure]:
        """``names`` is a regular expression."""
        chosen = [name for name, plot in self._left.items() if plot.section == section and re.fullmatch(names, name)]
        return [self._figure(self._left.pop(name)) for name in chosen]

    def sections(self) -> list[str]:
        """Those that still have figures."""
        return list(dict.fromkeys(plot.section for plot in self._left.values()))

    def _figure(self, plot: Plot) -> Figure:
        width, height = plot.size
        return Figure(
            plot.name, plot.caption, base64.b64encode(self._images[plot.name]).decode(), width > _WIDE * height
        )
