"""Training SvB, which tells a signal from the background."""

from dataclasses import replace

from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess, simulated
from hh4b_coffea.analysis.scores.mixtures import mixture_factors
from hh4b_coffea.analysis.scores.net_events import SignalPart, net_signal_events
from hh4b_coffea.analysis.scores.scores import RunClassifier, RunScores, SvbTraining, scores_by_channel
from hh4b_coffea.analysis.scores.shared_svb import SharedSvb, shared_classes
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.four_jets.hypothesis import HIGGS_MASS, Hypothesis
from hh4b_coffea.background.networks.learning import learn, with_its_code
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.networks.user.classifier import UserClassifier
from hh4b_coffea.config.histograms import FVT_SCORE, SVB_SCORE
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources


def _background_events(samples: dict[str, Sample], models: BackgroundModels, config: Config, recipe: Recipe) -> Events:
    """The SR's background: the first method's model with the simulation, or the four-tag data if the config asks."""
    if config.svb.background == "four_tag":
        parts = [samples["four_tag"]]
    else:
        multijet = replace(samples["three_tag"], weight=models.weights[config.methods[0]])
        parts = [multijet, *(process.four_tag for process in simulated("background", samples, config))]
    return Events.joined([part.events(part.in_sr, recipe.variables) for part in parts])


def _train_svb(score: str, training: SvbTraining, resources: Resources) -> Classifier:
    background, signal, recipe = training
    pool = recipe.pool_in(resources)
    classifier = resources.stages.run(
        score, training, lambda: learn(Classes.balanced(background, signal), recipe, pool).classifier
    )
    return with_its_code(classifier, recipe)


def _train_shared_svb(
    signals: list[SimulatedProcess], background: Events, models: BackgroundModels, config: Config, recipes: RunRecipes
) -> SharedSvb:
    resources = models.transfer.resources
    recipe = recipes.shared_svb
    first_method = models.of_method(config.methods[0])
    hypotheses = {}
    net_signals = []
    for signal in signals:
        entry = config.hypotheses[signal.name]
        hypothesis = Hypothesis(entry.mass or 0.0, entry.second_mass or HIGGS_MASS)
        hypotheses[config.score_names[signal.name]] = hypothesis
        net_signal = net_signal_events([SignalPart(signal)], first_method, recipes.net_signal, signal.name)
        net_signals.append((hypothesis, net_signal))

    def train() -> Classifier:
        classes = shared_classes(background, net_signals, recipe.seed)
        return learn(classes, recipe, recipe.pool_in(resources)).classifier

    stored = resources.stages.run("svb_by_mass", (background, net_signals, recipe), train)
    classifier = with_its_code(stored, recipe)
    assert isinstance(classifier, EventClassifier | UserClassifier)
    return SharedSvb(classifier, hypotheses)


def _parts_by_score(samples: dict[str, Sample], config: Config) -> dict[str, list[SignalPart]]:
    """What each SvB that is not shared learns from: one signal, or all those of a production mode."""
    signals = {signal.name: signal for signal in simulated("signal", samples, config)}
    parts = {
        score: [SignalPart(signals[name])]
        for name, score in config.score_names.items()
        if name not in config.sharing_svb
    }
    for production, score in config.production_scores.items():
        factors = mixture_factors(production, samples, config)
        parts[score] = [SignalPart(signals[name], factor) for name, factor in factors.items()]
    return parts


def train_scores(
    samples: dict[str, Sample], models: BackgroundModels, config: Config, recipes: RunRecipes
) -> RunScores:
    """A run's classifiers: FvT, which the methods have trained already, and each signal's or mode's SvB."""
    resources = models.transfer.resources
    fvt = models.trained.fvt
    classifiers = {FVT_SCORE: RunClassifier(fvt, extrapolates=True)} if fvt else {}
    if not config.fits:
        return RunScores(classifiers, {})
    score_of_signal = config.score_names
    sharing = [signal for signal in simulated("signal", samples, config) if signal.name in config.sharing_svb]
    trainings = {}
    with resources.stages.reporter.stage("svb"):
        background = _background_events(samples, models, config, recipes.svb)
        for score, parts in _parts_by_score(samples, config).items():
            # A mass scan has many signals, so it finds their transfer factors for the first method alone.
            absorbing = models.of_method(config.methods[0]) if parts[0].signal.name in config.hypotheses else models
            net_signal = net_signal_events(parts, absorbing, recipes.net_signal, score)
            trainings[score] = SvbTraining(background, net_signal, recipes.svb)
            classifiers[score] = RunClassifier(_train_svb(score, trainings[score], resources))
        shared = _train_shared_svb(sharing, background, models, config, recipes) if sharing else None

    main_score = score_of_signal[config.main_signal]
    if main_score in trainings:
        classifiers[SVB_SCORE] = classifiers[main_score]
    elif shared:
        classifiers[SVB_SCORE] = RunClassifier(shared.at(main_score))
    together = tuple(score_of_signal[name] for name in config.fitted_together)
    return RunScores(classifiers, trainings, shared, together, scores_by_channel(config))
