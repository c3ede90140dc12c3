"""Drawing limits: by method or signal, and as curves."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.charts import name_rows
from hh4b_coffea.plots.labels import typeset
from hh4b_coffea.summary.fit import LimitsEntry


class _ExpectedBand(NamedTuple):
    """``low`` and ``high`` are places among the five expected limits."""

    low: int
    high: int
    colour: str
    label: str


_BANDS = (_ExpectedBand(0, 4, "#85D1FB", "95% expected"), _ExpectedBand(1, 3, "#FFDF7F", "68% expected"))
_MEDIAN = 2


def expected_curves(axes: Any, places: ArrayLike, expected: FloatArray) -> None:
    """Draw the median expected limit and its two bands. ``expected`` is (5, places)."""
    for band in _BANDS:
        axes.fill_between(
            places, expected[band.low], expected[band.high], color=band.colour, linewidth=0, label=band.label
        )
    axes.plot(places, expected[_MEDIAN], "k--", label="Median expected")


def legend_above_curves(axes: Any, room: float) -> None:
    """Extend a logarithmic y axis upwards by this share of its length, and put the legend there."""
    lowest, highest = axes.get_ylim()
    axes.set_ylim(lowest, highest * (highest / lowest) ** room)
    axes.legend(loc="upper right", labelspacing=0.3)


class LimitRow(NamedTuple):
    """Some ``limits`` under a ``title``, which other rows may have too."""

    title: str
    limits: LimitsEntry

    @property
    def label(self) -> str:
        """The title, above the numbers."""
        label = f"{typeset(self.title)}\nExp. {self.limits.median:.3g}"
        return label if self.limits.observed is None else f"{label}, obs. {self.limits.observed:.3g}"


def limits(figure: Any, results: list[LimitRow], log: bool = False) -> None:
    """Draw a row for each of the ``results``."""
    axes = figure.subplots()
    rows = np.arange(len(results))
    expected = np.array([result.limits.expected for result in results]).T
    for band in _BANDS:
        width = expected[band.high] - expected[band.low]
        axes.barh(rows, width, height=0.7, left=expected[band.low], color=band.colour, label=band.label)
    axes.vlines(expected[_MEDIAN], rows - 0.35, rows + 0.35, "black", "--", label="Median expected")
    observed = [result.limits.observed for result in results]
    if None not in observed:
        axes.plot(observed, rows, "ko", label="Observed")
    name_rows(axes, [result.label for result in results])

    axes.use_sticky_edges = False
    axes.set(xlabel=r"95% CL upper limit on $\mu$", xscale="log" if log else "linear")
    lowest = min([expected.min(), *(limit for limit in observed if limit)])
    axes.set_xlim(0.85 * lowest if log else 0, 1.1 * axes.get_xlim()[1])
    if log:
        axes.locator_params("x", subs=(1, 3))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    rows_for_the_legend = 0.3 * max(len(rows), 2) ** 0.8
    axes.set_ylim(top=-0.6 - rows_for_the_legend)
    axes.legend(loc="upper right", ncols=2, columnspacing=1)
