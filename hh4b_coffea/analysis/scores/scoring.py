"""The FvT and SvB classifiers of a run, and their scores for every event."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from hh4b_coffea.analysis.multijet.recipes import RunClassifiers
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.populations import Population, events_of
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.scores.net_events import net_signal_events
from hh4b_coffea.analysis.scores.shared_svb import SharedSvb, shared_classes
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.arrays import Array, BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.ingredients import learn_odds, learning_sets
from hh4b_coffea.background.methods.runner import MethodRunner
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.hypothesis import HIGGS_MASS, Hypothesis
from hh4b_coffea.background.networks.learning import (
    AnyClassifier,
    Classes,
    ClassifierSettings,
    TrainingResult,
    calibrated,
    learn,
    variables_of,
    with_its_code,
)
from hh4b_coffea.background.networks.own_classifier import OwnClassifier
from hh4b_coffea.config.histograms import FVT_SCORE, HIGHEST_SCORE, LIKELIEST, SVB_SCORE
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.sample import Sample, Varied
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL, Pool


class TrainedClassifier(NamedTuple):
    """Where ``classifier`` sees more than the four candidates, ``four_jets`` has learnt the same from those alone.

    One that ``extrapolates`` has not learnt from the SR, so all its folds may score the events there. Where it sees
    variables beyond ``network.variables``, ``declared`` has learnt the same without those.
    """

    classifier: AnyClassifier
    four_jets: AnyClassifier | None
    extrapolates: bool = False
    declared: AnyClassifier | None = None


def balanced(low: Events, high: Events) -> Classes:
    return Classes.of([low.times(1 / low.total)], [high.times(1 / high.total)])


def require_events(samples: dict[str, Sample], config: Config) -> None:
    """Fail before the long work, not after it."""
    needs = dict.fromkeys(config.signal_samples, "SvB and the fit need")
    needs |= {"truth": "the closure test needs"} if config.closure else {}
    for name, purpose in needs.items():
        if config.methods and name in samples and not samples[name].weight[samples[name].in_sr].sum() > 0:
            raise UserError(f"{name} has no events, or no positive total weight, in the SR, which {purpose}")
    if config.svb.background == "four_tag" and config.signal_samples and not samples["four_tag"].in_sr.any():
        raise UserError("four_tag has no events in the SR, which svb.background: four_tag needs")


def _on_four_jets(classes: Classes, recipe: ClassifierSettings, pool: Pool) -> tuple[TrainingResult, Classes]:
    plain = Classes(Events(classes.events.jets, classes.events.weight), classes.label)
    smaller = replace(recipe, training=replace(recipe.training, members=1), variables=(), traced=False)
    return learn(plain, smaller, pool), plain


def _sees_more(model: AnyClassifier) -> bool:
    return isinstance(model, Classifier) and bool(model.view.rest or model.view.years > 1 or model.view.variables)


def _fvt_for_storing(
    model: AnyClassifier, models: BackgroundModels, runner: MethodRunner, declared: list[str]
) -> TrainedClassifier:
    """FvT with its copies for callers who have fewer inputs: the four jets, or only the ``declared`` variables."""

    def four_jets() -> AnyClassifier:
        return calibrated(*_on_four_jets(Classes.of(*learning_sets(models.problem, recipe)), recipe, runner.pool))

    recipe = runner.recipes.fvt
    inputs = models.problem, recipe
    plain = runner.stages.run("fvt_four_jets", inputs, four_jets) if _sees_more(model) else None
    if not isinstance(model, Classifier) or variables_of(model) == declared:
        return TrainedClassifier(model, plain, extrapolates=True)
    fewer = replace(recipe, training=replace(recipe.training, members=1), variables=tuple(declared), traced=False)
    copy = runner.stages.run(
        "fvt_declared", (models.problem, fewer), lambda: learn_odds(models.problem, fewer, runner.pool).classifier
    )
    return TrainedClassifier(model, plain, extrapolates=True, declared=copy)


def _svb(
    name: str, background: Events, signal: Events, recipe: ClassifierSettings, runner: MethodRunner, stored: bool
) -> TrainedClassifier:
    def train() -> TrainedClassifier:
        classes = balanced(background, signal)
        model = learn(classes, replace(recipe, traced=stored), runner.pool_for(recipe)).classifier
        plain = _on_four_jets(classes, recipe, runner.pool)[0].classifier if stored and _sees_more(model) else None
        return TrainedClassifier(model, plain)

    found = runner.stages.run(name, (background, signal, recipe, stored), train)
    return found._replace(classifier=with_its_code(found.classifier, recipe))


def _svb_background(samples: dict[str, Sample], models: BackgroundModels, config: Config) -> Events:
    if config.svb.background == "four_tag":
        return events_of(samples["four_tag"], samples["four_tag"].in_sr)
    multijet = replace(samples["three_tag"], weight=models.weights[config.methods[0]])
    parts = [multijet, *(one.four_tag for one in simulated("background", samples, config))]
    return Events.joined([events_of(part, part.in_sr) for part in parts])


def _shared_svb(
    signals: list[SimulatedProcess], background: Events, models: BackgroundModels, config: Config, runner: MethodRunner
) -> SharedSvb:
    recipes, keys, scores = RunClassifiers.of(config), config.hypotheses, config.own_scores
    masses = [Hypothesis(keys[one.name].mass or 0.0, keys[one.name].second_mass or HIGGS_MASS) for one in signals]
    first_method, recipe = models.of_method(config.methods[0]), recipes.shared_svb
    net = [net_signal_events(one, first_method, runner, recipes.net_signal) for one in signals]
    inputs = background, list(zip(masses, net, strict=True)), recipe.seed
    model = runner.stages.run(
        "svb_by_mass",
        (inputs, recipe),
        lambda: learn(shared_classes(*inputs), recipe, runner.pool_for(recipe)).classifier,
    )
    model = with_its_code(model, recipe)
    assert isinstance(model, Classifier | OwnClassifier)
    return SharedSvb(model, {scores[one.name]: hypothesis for one, hypothesis in zip(signals, masses, strict=True)})


class RunScores(NamedTuple):
    """``classifiers`` are by the name of their score: ``fvt``, ``svb``, and ``svb_<signal>`` for a signal's own.

    ``svb`` is the main signal's. ``together`` are the scores of the signals that are fitted together.
    """

    classifiers: dict[str, TrainedClassifier]
    shared: SharedSvb | None = None
    together: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [
            *self.classifiers,
            *(self.shared.hypotheses if self.shared else ()),
            *([HIGHEST_SCORE] if self.together else ()),
        ]


def train_classifiers(
    samples: dict[str, Sample], models: BackgroundModels, config: Config, runner: MethodRunner, stored: bool
) -> RunScores:
    """Only those that will be ``stored`` need their ``four_jets``."""
    found, timed, recipes = {}, runner.stages.reporter.stage, RunClassifiers.of(config)
    if (fvt := models.solved.classifier) and stored:
        with timed("fvt"):
            found[FVT_SCORE] = _fvt_for_storing(fvt, models, runner, config.network.variables)
    elif fvt:
        found[FVT_SCORE] = TrainedClassifier(fvt, None, extrapolates=True)
    if not config.fits:
        return RunScores(found)
    scores, keys, shared = config.own_scores, config.signal_samples, None
    signals = [one for one in simulated("signal", samples, config) if one.name in scores]
    sharing = [one for one in signals if one.name in config.sharing_svb]
    with timed("svb"):
        background = _svb_background(samples, models, config)
        for signal in (one for one in signals if one.name not in config.sharing_svb):
            own_models = models.of_method(config.methods[0]) if keys[signal.name].mass else models
            net = net_signal_events(signal, own_models, runner, recipes.net_signal)
            found[scores[signal.name]] = _svb(scores[signal.name], background, net, recipes.svb, runner, stored)
        if sharing:
            shared = _shared_svb(sharing, background, models, config, runner)
    main = scores[config.main_signal]
    found[SVB_SCORE] = TrainedClassifier(shared.at(main), None) if shared and main not in found else found[main]
    return RunScores(found, shared, tuple(scores[name] for name in config.fitted_together))


@dataclass(frozen=True)
class Scorer:
    """Every event is scored as the training events are, by one fold's networks. An average over folds would have
    another distribution, and the data would not match its own template. Only FvT, outside the CR, takes them all.
    """

    scores: RunScores
    stages: Stages
    pool: Pool = SERIAL

    def _scores(self, label: str, events: Events, in_cr: BoolArray, signal: str | None = None) -> dict[str, Array]:
        def score(name: str, one: TrainedClassifier) -> FloatArray:
            model, trained = one.classifier, in_cr if one.extrapolates else True
            inputs = model, events.seen_by_networks(variables_of(model)), trained
            stage = f"{name}_scores/{label}"
            return self.stages.run(stage, inputs, lambda: expit(model.logit(events, trained, self.pool)))

        found: dict[str, Array] = {name: score(name, one) for name, one in self.scores.classifiers.items()}
        shared = self.scores.shared
        if shared and (
            names := [name for name in shared.hypotheses if signal is None or name == f"{SVB_SCORE}_{signal}"]
        ):
            inputs = shared, names, events.seen_by_networks(variables_of(shared.model))
            found |= self.stages.run(f"scores_by_mass/{label}", inputs, lambda: shared.scores(names, events, self.pool))
        if together := [found[name] for name in self.scores.together]:
            found |= {HIGHEST_SCORE: np.max(together, axis=0), LIKELIEST: np.argmax(together, axis=0)}
        return found

    def sample(self, label: str, sample: Sample, signal: str | None = None) -> Sample:
        """Of the shared SvB's scores, a ``signal`` gets only its own."""
        scores = self._scores(label, events_of(sample), sample.in_cr, signal)

        def varied(key: str, one: Sample) -> Sample:
            return one.with_values(**scores) if one.has_events_of(sample) else self.sample(key, one, signal)

        shifted = {
            name: Varied(varied(f"{label}-{name}-up", up), varied(f"{label}-{name}-down", down))
            for name, (up, down) in sample.varied.items()
        }
        return replace(sample.with_values(**scores), varied=shifted)

    def region(self, number: int, region: ValidationRegion) -> ValidationRegion:
        def scored(label: str, part: Population) -> Population:
            scores = self._scores(f"region-{number}-{label}", part.events, np.ones(len(part.weight), bool))
            return replace(part, values=part.values | scores)

        return replace(region, target=scored("target", region.target), observed=scored("observed", region.observed))
