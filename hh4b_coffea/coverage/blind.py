"""A blind analysis inside one task, up to the fit's model, with nothing stored."""

from dataclasses import dataclass
from typing import Any, TypeVar

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.fit.open_bins import OpenRegion, PoorBins
from hh4b_coffea.analysis.fit.search import signal_models
from hh4b_coffea.analysis.modelling import model_background
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.scores.scoring import Scorer
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.years import Year
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources

_Keys = TypeVar("_Keys", Config, Year)


def with_signals(config: Config, kept: list[str]) -> Config:
    """Blind, with no truth sample, and with only these entries of ``signals``."""

    def reduced(keys: _Keys, **more: Any) -> _Keys:
        samples = keys.samples.model_copy(update={"truth": None})
        signals = {name: one for name, one in keys.signals.items() if name in kept}
        return keys.model_copy(update={"samples": samples, "signals": signals} | more)

    return reduced(config, years={name: reduced(year) for name, year in config.years.items()}, blind=True)


def for_the_main_fit(config: Config) -> Config:
    """Without the signals that neither take part in it nor shape its SvB."""
    sharing = config.sharing_svb if config.main_signal in config.sharing_svb else []
    return with_signals(config, [config.main_signal, *config.fitted_together, *sharing])


@dataclass(frozen=True)
class BlindAnalysis:
    """The ``samples`` have their scores."""

    config: Config
    samples: dict[str, Sample]
    templates: MultijetTemplates
    scorer: Scorer
    builder: ModelBuilder

    @classmethod
    def of(cls, samples: dict[str, Sample], config: Config) -> "BlindAnalysis":
        resources = Resources()
        samples, templates, scores = model_background(samples, config, RunRecipes.of(config), resources)
        variable = histograms.variables(config, samples["three_tag"])[config.fitted_variable]
        return cls(
            config,
            samples,
            templates,
            Scorer(scores, resources.stages),
            ModelBuilder(samples, templates, variable, config),
        )

    def scored(self, sample: Sample) -> Sample:
        return self.scorer.sample("", sample)

    def open_region(self) -> OpenRegion:
        """What ``blind: partial`` would open."""
        config, best = self.config, self.templates.recommended
        variable = histograms.variables(config, self.samples["three_tag"])[config.fitted_variable]
        models = signal_models(self.builder, self.samples, self.templates, variable, config)
        chosen = (models[best if name == config.main_signal else name] for name in config.searched_signals)
        return OpenRegion(tuple(PoorBins.of(one.layout, one.signal.signal, one.signal.model) for one in chosen))
