"""A blind analysis inside one task, up to the fit's model, with nothing stored."""

from dataclasses import dataclass
from typing import TypeVar

from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.fit.open_bins import OpenRegion, PoorBins
from hh4b_coffea.analysis.fit.signal_models import signal_models
from hh4b_coffea.analysis.histograms import Variable, variables
from hh4b_coffea.analysis.modelling import model_background
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.scores.scoring import Scorer
from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.config.samples import SampleKeys
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.years import Year
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources

_ConfigOrYear = TypeVar("_ConfigOrYear", Config, Year)


def _with_only_signals(section: _ConfigOrYear, kept: list[str]) -> _ConfigOrYear:
    samples = section.samples.model_copy(update={"truth": None})
    signals = {name: signal for name, signal in section.signals.items() if name in kept}
    return section.model_copy(update={"samples": samples, "signals": signals})


def _unlabelled(samples: dict[str, SampleKeys]) -> dict[str, SampleKeys]:
    return {
        name: SampleKeys.model_validate(keys.model_dump(exclude_unset=True, exclude={"label"})) if keys.label else keys
        for name, keys in samples.items()
    }


def without_labels(section: _ConfigOrYear) -> _ConfigOrYear:
    """The same keys, but for the samples' labels."""
    samples = section.samples.model_copy(update=_unlabelled(section.samples.given()))
    named = {"signals": _unlabelled(section.signals), "backgrounds": _unlabelled(section.backgrounds)}
    return section.model_copy(update={"samples": samples, **named})


def with_signals(config: Config, kept: list[str]) -> Config:
    """The config made blind, with no truth sample, and with only the ``kept`` entries of its ``signals``."""
    years = {name: _with_only_signals(year, kept) for name, year in config.years.items()}
    return _with_only_signals(config, kept).model_copy(update={"years": years, "blind": True})


def learnt_by_production_scores(config: Config) -> list[str]:
    """The signals that the SvB of some production mode learns from."""
    return [name for production in config.production_scores for name in config.signals_by_production[production]]


def for_the_main_fit(config: Config) -> Config:
    """The config without the signals that neither take part in the main fit nor shape its SvB."""
    sharing = config.sharing_svb if config.main_signal in config.sharing_svb else []
    return with_signals(
        config, [config.main_signal, *config.fitted_together, *sharing, *learnt_by_production_scores(config)]
    )


def _fitted_variable(samples: dict[str, Sample], config: Config) -> Variable:
    return variables(config, samples["three_tag"])[config.fitted_variable]


@dataclass(frozen=True)
class BlindAnalysis:
    """A finished analysis, whose models can be fitted to any counts.

    Attributes:
        samples: Its events, with their scores.
        templates: Its multijet models, with their uncertainties.
        scorer: Gives further events the same scores.
        builder: Makes the fit's model of any method.
    """

    config: Config
    samples: dict[str, Sample]
    templates: MultijetTemplates
    scorer: Scorer
    builder: ModelBuilder

    @classmethod
    def of(cls, samples: dict[str, Sample], config: Config) -> "BlindAnalysis":
        """Analyse these samples, on one core."""
        resources = Resources()
        scored, templates, scores = model_background(
            samples, config, RunRecipes.for_samples(config, samples), resources
        )
        builder = ModelBuilder(scored, templates, _fitted_variable(scored, config), config)
        return cls(config, scored, templates, Scorer(scores, resources.stages), builder)

    def scored(self, sample: Sample) -> Sample:
        """Further events, with this analysis's scores."""
        return self.scorer.sample("", sample)

    def open_region(self) -> OpenRegion:
        """The part of the SR that ``blind: partial`` would open."""
        config = self.config
        variable = _fitted_variable(self.samples, config)
        # Those of the main signal are by method, and the others by signal.
        models = signal_models(self.builder, self.samples, self.templates, variable, config)
        poor_bins = []
        for name in config.searched_signals:
            binned = models[self.templates.recommended if name == config.main_signal else name]
            poor_bins.append(PoorBins.of(binned.layout, binned.signal.signal, binned.signal.model))
        return OpenRegion(tuple(poor_bins))
