"""Writing and reading the two ROOT files of histograms.

histograms.root is for users. figures.root holds the extras: what else the figures need. uproot is always given an open
file, because it would read a colon in a path as an object's name or a protocol.
"""

from itertools import product
from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot

from hh4b_coffea.analysis.histograms import Variable, empty_histogram
from hh4b_coffea.summary.run import Summary

_HISTOGRAMS = "histograms.root"
_EXTRAS = "figures.root"
Histograms = dict[str, hist.Hist]


def _year_folder(summary: Summary, year: str | None) -> str:
    return "" if year is None else f"years/{summary.years[year].label}/"


def _write(path: Path, histograms: Histograms) -> None:
    with path.open("w+b") as handle, uproot.recreate(handle) as file:
        file.update(histograms)


def write_histograms(folder: Path, summary: Summary, by_year: dict[str | None, Histograms]) -> None:
    """Write one TH1D for each year, variable, region and source. ``by_year`` has the years' sums under None."""
    by_path: dict[str, Any] = {}
    for year, histograms in by_year.items():
        for variable, histogram in histograms.items():
            for region, source in product(histogram.axes["region"], histogram.axes["source"]):
                is_hidden = summary.settings.blind and (source, region) == ("four_tag", "SR")
                if not is_hidden:
                    path = f"{_year_folder(summary, year)}{variable}/{region}/{source}"
                    by_path[path] = histogram[source, region, :]
    _write(folder / _HISTOGRAMS, by_path)


def write_extras(folder: Path, extras: Histograms) -> None:
    """Write figures.root, in which each histogram's name is its path."""
    _write(folder / _EXTRAS, extras)


def _read_histogram(directory: Any, variable: Variable, sources: list[str]) -> hist.Hist:
    """One variable's TH1Ds as one histogram. What the ``directory`` lacks, as the hidden data, stays empty."""
    histogram = empty_histogram(variable, sources)
    view = histogram.view(flow=True)
    for region_index, region in enumerate(histogram.axes["region"]):
        by_source = directory[region]
        for source_index, source in enumerate(sources):
            if source in by_source:
                stored = by_source[source]
                view["value"][source_index, region_index] = stored.values(flow=True)
                view["variance"][source_index, region_index] = stored.variances(flow=True)
    return histogram


def read_histograms(folder: Path, summary: Summary, year: str | None) -> Histograms:
    """The histograms of one year, or with None of all, by variable."""
    histograms = {}
    with (folder / _HISTOGRAMS).open("rb") as handle, uproot.open(handle) as file:
        for name, entry in summary.variables.items():
            variable = Variable(name, entry.label, np.array(entry.edges))
            histograms[name] = _read_histogram(file[_year_folder(summary, year) + name], variable, summary.sources)
    return histograms


def read_extras(folder: Path) -> Histograms:
    """The content of figures.root. A folder of an earlier release has none."""
    if not (folder / _EXTRAS).exists():
        return {}
    with (folder / _EXTRAS).open("rb") as handle, uproot.open(handle) as file:
        return {name: stored.to_hist() for name, stored in file.items(cycle=False, filter_classname="TH*")}
