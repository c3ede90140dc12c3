"""Everything that a run has found, ready to be written."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hh4b_coffea.analysis.closure.comparison import Closure
from hh4b_coffea.analysis.fit.open_bins import OpenTest
from hh4b_coffea.analysis.fit.search import SearchResults
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.scores.blind_losses import with_round_baseline
from hh4b_coffea.analysis.scores.scores import RunClassifier, RunScores
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.analysis.validation.unblinded import misfit_checks
from hh4b_coffea.analysis.validation.verdict import Check
from hh4b_coffea.background.methods.catalogue import BENCHMARK, METHODS
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.ntuples.inputs import BadFile
from hh4b_coffea.selection.events import SelectedFile
from hh4b_coffea.selection.sample import Sample

_MOST_HISTOGRAMMED = 20
_TITLES = {
    "three_tag": "3b data",
    "four_tag": "4b data",
    "ttbar": "4b top pairs",
    "ttbar_three_tag": "3b top pairs",
    "signal": "Signal",
    "truth": "4b truth",
} | {name: method.title for name, method in METHODS.items()}


@dataclass(frozen=True)
class Titles:
    """What a reader sees for each sample and method, by its key. A name that the user gave is never reworded."""

    wording: TagWording

    def __getitem__(self, name: str) -> str:
        if name in _TITLES:
            return self.wording.reword(_TITLES[name])
        if name.endswith("_three_tag"):
            return self.wording.reword("3b ") + name.removesuffix("_three_tag")
        return name


# For titles that name no tag count, as those of the fitted methods, and for text that is reworded as a whole.
NAMES = Titles(TagWording(low_tags=3))


def method_names(summary: dict[str, Any]) -> list[str]:
    return [BENCHMARK, *summary["config"]["methods"]]


def simulated_yields(summary: dict[str, Any]) -> dict[str, float]:
    """Of a summary's yields, those that are no method's."""
    return {name: value for name, value in summary["yields"].items() if name not in method_names(summary)}


def recommended_method(summary: dict[str, Any]) -> str:
    """Format 1 names none, and nor does a run without methods."""
    return summary.get("recommended") or next(iter(summary["config"]["methods"]), BENCHMARK)


def main_signal(summary: dict[str, Any]) -> str:
    """The one of ``limits`` and ``fit``."""
    return summary.get("main_signal", "signal")


def classifier_title(score: str) -> str:
    return {"fvt": "FvT", "svb": "SvB"}.get(score) or f"SvB of {score.removeprefix('svb_')}"


@dataclass(frozen=True)
class Study:
    """``misfit`` sets the unblinded SR against the recommended model, and ``opened`` its signal-poor bins alone."""

    config: Config
    files: list[SelectedFile]
    skipped: list[BadFile]
    samples: dict[str, Sample]
    variables: dict[str, Variable]
    templates: MultijetTemplates
    scores: RunScores
    closure: Closure | None
    search: SearchResults | None
    misfit: Steps | None
    opened: OpenTest | None = None

    @cached_property
    def backgrounds(self) -> list[SimulatedProcess]:
        return simulated("background", self.samples, self.config)

    @property
    def classifiers(self) -> dict[str, RunClassifier]:
        return {
            name: with_round_baseline(trained) if self.config.blind and trained.extrapolates else trained
            for name, trained in self.scores.classifiers.items()
        }

    @cached_property
    def histogrammed(self) -> dict[str, Sample]:
        """All the samples, but those of a large mass scan."""
        roles, hypotheses = self.config.roles, list(self.config.hypotheses)
        many = hypotheses if len(hypotheses) > _MOST_HISTOGRAMMED else ()
        left_out = {category for name in many for category in roles[name].categories}
        return {name: sample for name, sample in self.samples.items() if name not in left_out}

    def checks(self, method: str) -> list[Check]:
        """All the tests that bear on a method. What the SR's steps find of the recommended one holds for all."""
        checks = self.templates.blind_checks(method) + misfit_checks(self.misfit)
        checks += self.opened.checks if self.opened else []
        return checks + (self.search.checks(method) if self.search else [])

    @property
    def models(self) -> BackgroundModels:
        return self.templates.models
