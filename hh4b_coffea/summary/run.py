"""The whole of summary.json."""

import math
from functools import cached_property
from typing import Any, Self

from pydantic import Field

from hh4b_coffea.background.methods.catalogue import BENCHMARK
from hh4b_coffea.summary.earlier_releases import completed_summary
from hh4b_coffea.summary.entry import Entry, StagesEntry, ValueAndError, Versioned
from hh4b_coffea.summary.fit import LimitsEntry, SearchSummary
from hh4b_coffea.summary.inputs import InputSummary
from hh4b_coffea.summary.models import ModelSummary
from hh4b_coffea.summary.settings import StoredSettings
from hh4b_coffea.summary.titles import SOURCE_TITLES
from hh4b_coffea.summary.validation import ValidationSummary


class VariableEntry(Entry):
    """A variable that is histogrammed: the ``label`` of its axis, and the ``edges`` of its bins."""

    label: str
    edges: list[float] = Field(default_factory=list)


class Summary(SearchSummary, ValidationSummary, ModelSummary, InputSummary, Versioned):
    """Every number of a run's report. Its four parts explain their own keys, which the file holds side by side.

    Attributes:
        warnings: What an analyst should know before trusting the run.
        notes: Where one key of the config has chosen another's value. They are no warnings.
        sources: The samples and the methods that have histograms.
        variables: By name.
        config: The whole of it, with every default filled in. ``settings`` has the typed part.
        versions: Of this package, of Python and of the main libraries.
        weight_files: By sample, and then by input file, the path of its friend tree.
        seconds: By stage.
        stages: Which were computed, and which reused.
    """

    warnings: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    sources: list[str] = Field(default_factory=list)
    variables: dict[str, VariableEntry] = Field(default_factory=dict)
    config: dict[str, Any] = Field(default_factory=dict)
    versions: dict[str, str] = Field(default_factory=dict)
    weight_files: dict[str, dict[str, str]] = Field(default_factory=dict)
    seconds: dict[str, float] = Field(default_factory=dict)
    stages: StagesEntry | None = None

    @classmethod
    def read(cls, content: dict[str, Any]) -> Self:
        """From the content of a summary.json, by this release or an earlier one."""
        return cls.model_validate(completed_summary(content))

    @cached_property
    def settings(self) -> StoredSettings:
        """The keys of the ``config`` that readers use."""
        return StoredSettings.read(self.config)

    @property
    def main_method(self) -> str:
        """The method to show: the recommended one, or if there is none the first that ran, or else the benchmark."""
        return self.recommended or next(iter(self.settings.methods), BENCHMARK)

    @property
    def methods(self) -> list[str]:
        """All that have a yield, the benchmark too."""
        return [name for name in self.yields if name in (BENCHMARK, *self.settings.methods)]

    @property
    def simulated_backgrounds(self) -> list[str]:
        """The names in ``yields`` that are no method's."""
        return [name for name in self.yields if name not in self.methods]

    @property
    def background_yields(self) -> dict[str, ValueAndError]:
        """The main method's multijet and each simulated background, in the whole SR and before any fit.

        Each has the errors that need no fit: all of the model's own, and a simulation's statistics.
        """
        yields = {}
        for name in [self.main_method, *self.simulated_backgrounds]:
            relative_errors = [source.on_yield for source in self.uncertainties.get(name, {}).values()]
            relative = math.hypot(*relative_errors) or (self.effective_events.get(name) or math.inf) ** -0.5
            events = self.yields[name]
            yields["multijet" if name == self.main_method else name] = ValueAndError(events, abs(events) * relative)
        return yields

    @property
    def source_titles(self) -> dict[str, str]:
        """Those of the sources of the error on μ."""
        titles = self.settings.titles
        return SOURCE_TITLES | {name: f"{titles[name]}, normalisation" for name in self.simulated_backgrounds}

    @property
    def limits_by_signal(self) -> dict[str, LimitsEntry]:
        """Those of each signal whose fit did not fail, the main one first, with the main method."""
        limits = {self.main_signal: self.limits.get(self.main_method)}
        limits |= {name: signal.limits for name, signal in self.signals.items()}
        return {name: entry for name, entry in limits.items() if entry}
