"""All that a run's figures are drawn from."""

from functools import cached_property

import hist
from pydantic import ConfigDict
from pydantic.dataclasses import dataclass

from hh4b_coffea.plots.labels import typeset
from hh4b_coffea.plots.looks import Look, looks
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import Titles

_IN_A_LEGEND = {"ttbar": r"$\mathrm{t\bar{t}}$", "four_tag": "Data", "truth": "Truth sample"}


@dataclass(frozen=True, config=ConfigDict(arbitrary_types_allowed=True))
class FigureInputs:
    """The content of an output folder. One of an earlier release holds less, and gives the figures that it can.

    Attributes:
        summary: That of summary.json.
        histograms: Those of histograms.root, by year and then by variable. The years' sums are under None.
        extras: Those of figures.root, by their paths.
    """

    summary: Summary
    histograms: dict[str | None, dict[str, hist.Hist]]
    extras: dict[str, hist.Hist]

    @property
    def looks(self) -> dict[str, Look]:
        """That of each method."""
        return looks(self.summary.methods)

    @property
    def titles(self) -> Titles:
        """That of each sample and method."""
        return self.summary.settings.titles

    def legend_name(self, process: str) -> str:
        """A sample's title in a spectrum, where all are of four-tag events. It is safe to draw."""
        titles = self.titles
        return typeset(titles[process]) if process in titles.labels else _IN_A_LEGEND.get(process, titles[process])

    def under(self, folder: str) -> dict[str, hist.Hist]:
        """The extras in one folder, by their own names."""
        return dict(self._by_folder.get(folder, {}))

    @cached_property
    def _by_folder(self) -> dict[str, dict[str, hist.Hist]]:
        by_folder: dict[str, dict[str, hist.Hist]] = {}
        for path, extra in self.extras.items():
            folder, _, name = path.rpartition("/")
            by_folder.setdefault(folder, {})[name] = extra
        return by_folder
