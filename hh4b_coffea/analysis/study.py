"""Everything that a run has found, ready to be written."""

from dataclasses import dataclass, replace
from functools import cached_property

from hh4b_coffea.analysis.closure.comparison import Closure
from hh4b_coffea.analysis.fit.open_bins import OpenTest
from hh4b_coffea.analysis.fit.results import SearchResults
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.scores.blind_losses import with_round_baseline
from hh4b_coffea.analysis.scores.scores import RunClassifier, RunScores
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.analysis.validation.unblinded import misfit_checks
from hh4b_coffea.analysis.validation.verdict import Check
from hh4b_coffea.config.schema import Config
from hh4b_coffea.ntuples.inputs import BadFile
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.selected_file import SelectedFile

_MOST_HISTOGRAMMED = 20  # Hypotheses of a mass scan.


@dataclass(frozen=True)
class Study:
    """The results of every stage of one run, from which ``outputs/`` writes its files.

    Attributes:
        config: The run's.
        files: What was selected from each input file.
        skipped: The files that could not be read.
        samples: The selected events with their scores, by category.
        variables: Those to histogram, by name.
        templates: The background models, with their validation and their uncertainties.
        scores: The trained classifiers.
        closure: The classifier two-sample tests, if they ran.
        search: The fits, if there are a signal and a method.
        misfit: The unblinded SR against the recommended model.
        opened: The same test of the signal-poor bins alone, in a partly blind run.
    """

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

    @property
    def models(self) -> BackgroundModels:
        """Each method's weights, and what it learnt."""
        return self.templates.models

    @cached_property
    def backgrounds(self) -> list[SimulatedProcess]:
        """The simulated ones."""
        return simulated("background", self.samples, self.config)

    @property
    def classifiers(self) -> dict[str, RunClassifier]:
        """The classifiers by score, as they may be shown. While blind, FvT's losses must not count its events."""
        return {
            name: with_round_baseline(trained) if self.config.blind and trained.extrapolates else trained
            for name, trained in self.scores.classifiers.items()
        }

    @cached_property
    def histogrammed(self) -> dict[str, Sample]:
        """All the samples, but those of a large mass scan."""
        hypotheses = self.config.hypotheses
        if len(hypotheses) <= _MOST_HISTOGRAMMED:
            return dict(self.samples)
        roles = self.config.roles
        left_out = {category for name in hypotheses for category in roles[name].categories}
        return {name: sample for name, sample in self.samples.items() if name not in left_out}

    def multijet(self, method: str) -> Sample:
        """The three-tag data with this method's weights."""
        return replace(self.samples["three_tag"], weight=self.models.weights[method])

    def checks(self, method: str) -> list[Check]:
        """All the tests that bear on a method. What the SR's steps find of the recommended one holds for all."""
        checks = self.templates.blind_checks(method) + misfit_checks(self.misfit)
        if self.opened:
            checks += self.opened.checks
        if self.search:
            checks += self.search.checks(method)
        return checks
