"""The figures that the page has yet to show."""

import base64
import re
from typing import NamedTuple

from hh4b_coffea.plots.style import Plot

_WIDE = 2.0  # Width over height, above which a figure needs a whole row.


class Figure(NamedTuple):
    """A figure as a template shows it, with its PNG in ``base64``."""

    name: str
    caption: str
    base64: str
    is_wide: bool


class Gallery:
    """The drawn figures. Each part of the page takes its own, and the last the rest: so each is shown exactly once.

    Args:
        plots: All that the run could draw, by name. ``not_drawn`` names those that it did not.
        images: The PNG of each that it drew.
    """

    def __init__(self, plots: dict[str, Plot], images: dict[str, bytes]) -> None:
        self._images = images
        self._left = {name: plots[name] for name in images}
        self.not_drawn = [name for name in plots if name not in images]

    def take(self, section: str, names: str = ".*") -> list[Figure]:
        """Remove and return a section's figures: those whose whole name matches the regular expression ``names``."""
        chosen = [name for name, plot in self._left.items() if plot.section == section and re.fullmatch(names, name)]
        return [self._figure(self._left.pop(name)) for name in chosen]

    def sections(self) -> list[str]:
        """The sections that still have figures."""
        return list(dict.fromkeys(plot.section for plot in self._left.values()))

    def _figure(self, plot: Plot) -> Figure:
        width, height = plot.size
        encoded = base64.b64encode(self._images[plot.name]).decode()
        return Figure(plot.name, plot.caption, encoded, is_wide=width > _WIDE * height)
