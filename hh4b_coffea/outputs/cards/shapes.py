"""The ROOT file of the histograms that a datacard refers to."""

from pathlib import Path

import hist
import numpy as np
import uproot

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.outputs.cards.columns import CardColumn, shape_nuisances
from hh4b_coffea.stats.model import FitModel

SHAPES_FILE = "shapes.root"


def has_folders(model: FitModel) -> bool:
    """Whether each channel's histograms lie in a folder of its name. Those of a single channel do not."""
    return len(model.channels) > 1


def _histogram(axis: hist.axis.Variable, values: FloatArray, variances: FloatArray) -> hist.Hist:
    histogram = hist.Hist(axis, storage=hist.storage.Weight())
    histogram[...] = np.column_stack([values, variances])
    return histogram


def _column_histograms(column: CardColumn, axis: hist.axis.Variable, shaping: set[str]) -> dict[str, hist.Hist]:
    """The nominal histogram, and both sides of each of its nuisance parameters that is a shape."""
    process = column.process
    histograms = {column.name: _histogram(axis, process.nominal, process.variance)}
    for nuisance, effect in process.effects.items():
        if nuisance in shaping:
            for side, factor in {"Up": effect.up, "Down": effect.down}.items():
                varied = _histogram(axis, process.nominal * factor, process.variance * factor**2)
                histograms[f"{column.name}_{nuisance}{side}"] = varied
    return histograms


def _histograms(model: FitModel, columns: list[CardColumn], variable: str) -> dict[str, hist.Hist]:
    """All the file's histograms, by path. Above the channels' folders lies a ``data_obs`` with all their bins."""
    data = model.data
    shaping = shape_nuisances(columns)
    by_path = {}
    if has_folders(model):
        all_bins = hist.axis.Variable(np.arange(len(data) + 1.0), name="fit_bin")
        by_path["data_obs"] = _histogram(all_bins, data, data)
    for channel, bins in model.spans():
        axis = hist.axis.Variable(channel.edges, name=variable)
        by_name = {"data_obs": _histogram(axis, data[bins], data[bins])}
        for column in columns:
            if column.channel is channel:
                by_name |= _column_histograms(column, axis, shaping)
        folder = f"{channel.name}/" if has_folders(model) else ""
        by_path |= {folder + name: histogram for name, histogram in by_name.items()}
    return by_path


def write_shapes(model: FitModel, columns: list[CardColumn], variable: str, folder: Path) -> None:
    """Write the histograms of the data and of these columns, with an axis named for the ``variable``."""
    with (folder / SHAPES_FILE).open("w+b") as handle, uproot.recreate(handle) as file:
        file.update(_histograms(model, columns, variable))
