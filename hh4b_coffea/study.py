"""Everything that a run has found, ready to be written."""

from dataclasses import dataclass
from typing import Any

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.models import Models
from hh4b_coffea.analysis.uncertainties import Templates
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.config.schema import Config
from hh4b_coffea.fit.search import Search
from hh4b_coffea.ntuples.inputs import BadFile
from hh4b_coffea.selection.samples import Sample, SelectedFile

NAMES = {
    "three_tag": "3b data",
    "four_tag": "4b data",
    "signal": "Signal",
    "truth": "4b truth",
    "scaled": "Scaled 3b",
    "fvt": "FvT",
    "ot_fvt": "OT-FvT",
    "ot_knn": "OT-kNN",
}


@dataclass(frozen=True)
class Study:
    config: Config
    files: list[SelectedFile]
    skipped: list[BadFile]
    samples: dict[str, Sample]
    variables: dict[str, Variable]
    models: Models
    templates: Templates
    classifiers: dict[str, Classifier]
    closure: dict[str, Any]
    search: Search | None
