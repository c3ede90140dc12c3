"""Histograms on disk, and the result that users get back."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot

from hh4b_coffea.analysis.histograms import Variable, empty_histogram
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.folder import SUMMARY
from hh4b_coffea.work.versions import require_format

HISTOGRAMS = "histograms.root"
Histograms = dict[str, hist.Hist]


@dataclass(frozen=True)
class Result:
    """An output folder: its ``summary.json``, and for each variable a ``hist.Hist`` by source and region.

    ``histograms`` are summed over the years, and ``by_year`` has the same for each.
    """

    path: Path
    summary: dict[str, Any] = field(repr=False)
    histograms: Histograms = field(repr=False)
    by_year: dict[str, Histograms] = field(default_factory=dict, repr=False)


def year_folder(label: str) -> str:
    return f"years/{label}/"


def write_histograms(folder: Path, by_folder: dict[str, Histograms], blind: bool) -> None:
    """``by_folder`` is keyed by the folder in the file: empty for the sums over years."""
    objects = {
        f"{prefix}{name}/{region}/{source}": histogram[source, region, :]
        for prefix, histograms in by_folder.items()
        for name, histogram in histograms.items()
        for region in histogram.axes["region"]
        for source in histogram.axes["source"]
        if not (blind and (source, region) == ("four_tag", "SR"))
    }
    with (folder / HISTOGRAMS).open("w+b") as handle, uproot.recreate(handle) as file:
        file.update(objects)


def _read_histograms(file: Any, prefix: str, summary: dict[str, Any]) -> Histograms:
    histograms = {}
    for name, spec in summary["variables"].items():
        histogram = empty_histogram(Variable(name, spec["label"], np.array(spec["edges"])), summary["sources"])
        view = histogram.view(flow=True)
        for j, region in enumerate(histogram.axes["region"]):
            stored = file[f"{prefix}{name}/{region}"]
            for i, source in enumerate(summary["sources"]):
                if source in stored:
                    one = stored[source]
                    view["value"][i, j], view["variance"][i, j] = one.values(flow=True), one.variances(flow=True)
        histograms[name] = histogram
    return histograms


def load(path: str | os.PathLike[str]) -> Result:
    """Open the output folder of an earlier run."""
    folder = Path(path).absolute()
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UserError(f"{folder} holds no finished run: it has no {SUMMARY} of ours") from None
    require_format(version, folder)
    with (folder / HISTOGRAMS).open("rb") as handle, uproot.open(handle) as file:
        years = summary.get("years", {})
        by_year = {name: _read_histograms(file, year_folder(year["label"]), summary) for name, year in years.items()}
        return Result(folder, summary, _read_histograms(file, "", summary), by_year)
