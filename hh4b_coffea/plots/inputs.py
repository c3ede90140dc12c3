"""All that figures are drawn from. It is what an output folder holds, so any figure can be drawn again later."""

from dataclasses import dataclass
from typing import Any

import hist

from hh4b_coffea.analysis.study import Titles, method_names, recommended_method, simulated_yields
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.plots.looks import Look, looks

_IN_A_LEGEND = {"ttbar": r"$\mathrm{t\bar{t}}$", "four_tag": "Data", "truth": "Truth sample"}


@dataclass(frozen=True)
class FigureInputs:
    """``histograms`` are by year, with None for their sum. ``extras`` are those of ``figures.root``.

    A folder of an earlier release has no extras, and fewer keys in its summary. It gives the figures that it can.
    """

    summary: dict[str, Any]
    histograms: dict[str | None, dict[str, hist.Hist]]
    extras: dict[str, hist.Hist]

    @property
    def methods(self) -> list[str]:
        return [name for name in self.summary["yields"] if name in method_names(self.summary)]

    @property
    def looks(self) -> dict[str, Look]:
        return looks(self.methods)

    @property
    def backgrounds(self) -> list[str]:
        """The simulated ones."""
        return list(simulated_yields(self.summary))

    @property
    def recommended(self) -> str:
        return recommended_method(self.summary)

    @property
    def titles(self) -> Titles:
        return Titles(TagWording.of(self.summary))

    def legend_name(self, process: str) -> str:
        return _IN_A_LEGEND.get(process, self.titles[process])

    def under(self, folder: str) -> dict[str, hist.Hist]:
        """The extras in one folder, by their own names."""
        start = f"{folder}/"
        return {name.removeprefix(start): one for name, one in self.extras.items() if name.startswith(start)}
