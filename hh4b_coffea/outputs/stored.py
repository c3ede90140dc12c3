"""Histograms and classifiers on disk, and the objects that users get back."""

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot
from numpy.typing import ArrayLike
from scipy.special import expit

from hh4b_coffea.analysis.histograms import Variable, empty_histogram
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.folder import SUMMARY
from hh4b_coffea.work.versions import FORMAT_VERSION

HISTOGRAMS = "histograms.root"


@dataclass(frozen=True)
class Result:
    """An output folder: its ``summary.json``, and for each variable a ``hist.Hist`` by source and region."""

    path: Path
    summary: dict[str, Any] = field(repr=False)
    histograms: dict[str, hist.Hist] = field(repr=False)


def _require_format(version: object, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise UserError(f"{path} has format version {version}, and this hh4b_coffea reads {FORMAT_VERSION}; upgrade it")


def write_histograms(folder: Path, histograms: dict[str, hist.Hist], blind: bool) -> None:
    with (folder / HISTOGRAMS).open("w+b") as handle, uproot.recreate(handle) as file:
        for name, histogram in histograms.items():
            for region in histogram.axes["region"]:
                for source in histogram.axes["source"]:
                    if not (blind and (source, region) == ("four_tag", "SR")):
                        file[f"{name}/{region}/{source}"] = histogram[source, region, :]


def load(path: str | os.PathLike[str]) -> Result:
    """Open the output folder of an earlier run."""
    folder = Path(path).absolute()
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UserError(f"{folder} holds no finished run: it has no {SUMMARY} of ours") from None
    _require_format(version, folder)
    histograms = {}
    with (folder / HISTOGRAMS).open("rb") as handle, uproot.open(handle) as file:
        for name, spec in summary["variables"].items():
            histogram = empty_histogram(Variable(name, spec["label"], np.array(spec["edges"])), summary["sources"])
            for i, source in enumerate(summary["sources"]):
                for j, region in enumerate(histogram.axes["region"]):
                    if f"{name}/{region}/{source}" in file:
                        stored, view = file[f"{name}/{region}/{source}"], histogram.view(flow=True)
                        view["value"][i, j], view["variance"][i, j] = (
                            stored.values(flow=True),
                            stored.variances(flow=True),
                        )
            histograms[name] = histogram
    return Result(folder, summary, histograms)


def write_classifiers(folder: Path, classifiers: Mapping[str, Classifier]) -> None:
    for name, model in classifiers.items():
        (folder / "models").mkdir(exist_ok=True)
        np.savez(folder / "models" / f"{name}.npz", format_version=FORMAT_VERSION, kind=name, **model.to_arrays())  # type: ignore[arg-type]


class StoredClassifier:
    """A run's FvT or SvB network, from ``models/fvt.npz`` or ``models/svb.npz``. The file holds no pickle."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                self._arrays = dict(stored)
            version = int(self._arrays["format_version"])
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise UserError(f"{path} is not a stored classifier ({error})") from None
        _require_format(version, Path(path))

    def score(self, jets: ArrayLike, in_cr: ArrayLike = False) -> FloatArray:
        """ψ for jets (n, 4, 4) of pT, η, φ and mass, in GeV. For FvT, ψ / (1 − ψ) turns a 3b weight into a 4b one.

        Mark CR events with ``in_cr`` to score them as the run did, by networks that cannot have trained on them.
        """
        events = np.asarray(jets, dtype=np.float64)
        if (
            events.ndim != 3
            or events.shape[1:] != (4, 4)
            or not np.isfinite(events).all()
            or (events[..., 0] <= 0).any()
        ):
            raise ValueError(
                f"jets must be finite, with positive pT, in shape (events, 4, 4); the shape is {events.shape}"
            )
        trained = np.asarray(in_cr, bool) | (str(self._arrays["kind"]) == "svb")
        return expit(Classifier.from_arrays(self._arrays).logit(events, trained))
