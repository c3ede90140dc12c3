"""Copies of a run's classifiers that see fewer inputs. They are stored for users who have no more than those."""

from contextlib import nullcontext
from dataclasses import replace

from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.scores.scores import RunClassifier, RunScores, SvbTraining
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.odds import find_odds
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.background.networks.learning import calibrated, learn
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.histograms import FVT_SCORE, SVB_SCORE
from hh4b_coffea.config.schema import Config
from hh4b_coffea.work.resources import Resources


def _sees_more_than_four_jets(classifier: Classifier) -> bool:
    """False too for a user's classifier, which is not stored and so needs no copy."""
    view = classifier.view if isinstance(classifier, EventClassifier) else None
    return isinstance(view, FourJetView) and not view.sees_only_four_jets


def _of_four_jets(classes: Classes) -> Classes:
    return Classes(Events(classes.events.jets, classes.events.weight), classes.label)


def _for_a_copy(recipe: Recipe, variables: tuple[str, ...] = ()) -> Recipe:
    """The recipe with one network in each fold, which sees only these ``variables``."""
    return replace(recipe.trained_with(members=1, loss_curve=False), variables=variables)


def _fvt_with_copies(fvt: RunClassifier, models: BackgroundModels, declared: list[str]) -> RunClassifier:
    """FvT with each copy that would differ from it. ``declared`` are the variables that the config gives it."""
    how = models.trained.settings.fvt
    resources = models.transfer.resources
    if _sees_more_than_four_jets(fvt.classifier):
        extrapolation = models.extrapolation.with_only(())

        def train() -> Classifier:
            classes = _of_four_jets(how.classes(extrapolation))
            return calibrated(learn(classes, _for_a_copy(how.recipe), resources.pool), classes)

        fvt = fvt._replace(four_jets=resources.stages.run("fvt_four_jets", (extrapolation, how), train))
    if isinstance(fvt.classifier, EventClassifier) and fvt.classifier.variables != declared:
        fewer = replace(how, recipe=_for_a_copy(how.recipe, tuple(declared)))
        fvt = fvt._replace(declared=find_odds(models.extrapolation, fewer, resources, "fvt_declared").classifier)
    return fvt


def _svb_with_copy(score: str, svb: RunClassifier, training: SvbTraining, resources: Resources) -> RunClassifier:
    if not _sees_more_than_four_jets(svb.classifier):
        return svb

    def train() -> Classifier:
        classes = _of_four_jets(Classes.balanced(training.background, training.signal))
        return learn(classes, _for_a_copy(training.recipe), resources.pool).classifier

    return svb._replace(four_jets=resources.stages.run(f"four_jets/{score}", training, train))


def with_copies(scores: RunScores, models: BackgroundModels, config: Config) -> RunScores:
    """The same classifiers, each with the copies that it needs."""
    resources = models.transfer.resources
    timed = resources.stages.reporter.stage
    classifiers = dict(scores.classifiers)
    with timed("copies") if classifiers else nullcontext():
        if FVT_SCORE in classifiers:
            declared = list(dict.fromkeys([*config.table_variables, *config.network.variables]))
            classifiers[FVT_SCORE] = _fvt_with_copies(classifiers[FVT_SCORE], models, declared)
        for score, training in scores.trainings.items():
            classifiers[score] = _svb_with_copy(score, classifiers[score], training, resources)
    main_score = config.score_names.get(config.main_signal)
    if main_score in scores.trainings:
        classifiers[SVB_SCORE] = classifiers[main_score]
    return scores._replace(classifiers=classifiers)
