"""How each of a run's classifiers is trained. All follow from the config's ``network``."""

import math
from dataclasses import dataclass, replace

from hh4b_coffea.background.methods.settings import MethodSettings, PartSizes
from hh4b_coffea.background.networks.four_jets.view import FourJets
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.background import BackgroundSettings

# A validation region is worked in smaller parts than the SR.
VALIDATION_SIZES = PartSizes(coupled_whole=4_000, batch=4_000, searched=12_000)


@dataclass(frozen=True)
class RunRecipes:
    """The recipe of each classifier. Each has a stream of random numbers of its own.

    Attributes:
        methods: All that decides the weights of the SR.
        svb: The SvB of one signal.
        shared_svb: That of the signals with a mass.
        net_signal: Tells a signal's four-tag events from its three-tag ones, by what SvB sees.
        closure: The two-sample test.
        subtraction: Tells a simulated background from the data.
        near_sr: The closure test next to the SR.
        known_ratio: Learns the 4b/3b ratio that pseudo-experiments take as true.
        overlap: Looks for four-tag events that are unlike any three-tag one.
    """

    methods: MethodSettings
    svb: Recipe
    shared_svb: Recipe
    net_signal: Recipe
    closure: Recipe
    subtraction: Recipe
    near_sr: Recipe
    known_ratio: Recipe
    overlap: Recipe

    @classmethod
    def of(cls, config: BackgroundSettings) -> "RunRecipes":
        network, seed = config.network, config.seed
        usual, for_weights = network.training, network.training_for_weights
        alone = replace(usual, members=1)
        variables = tuple(config.modelled_variables)
        svb_variables = tuple(config.svb.variables)
        like_fvt = config.method_options.built_in_fvt()

        # SvB need not extrapolate, so it can be larger. It sees no jet masses. They tell which jets hold a b quark, and
        # so would lead it to whatever the model has left of the three-tag events' fake b jet, where real four-tag data
        # would look like signal.
        larger = replace(usual, width=2 * usual.width, event_width=32, epochs=2 * usual.epochs)
        shared_svb = Recipe(FourJets("massless"), larger, seed, 1, svb_variables, config.plugins.svb or "event")
        svb_is_papers = network.is_papers and not config.plugins.svb  # That network cannot be told a mass.
        closure_members = network.members if network.is_papers else 1
        return cls(
            methods=config.method_settings,
            svb=replace(like_fvt, stream=1) if svb_is_papers else shared_svb,
            shared_svb=shared_svb,
            net_signal=Recipe(FourJets("massless"), alone, seed, 6, svb_variables),
            closure=replace(like_fvt, training=replace(usual, folds=2, members=closure_members), stream=2),
            # It need not extrapolate, so its prior is wider: a narrow one takes too little out of the signal's tail.
            subtraction=Recipe(FourJets("whole"), replace(alone, prior=1.5), seed, 4, variables),
            near_sr=Recipe(FourJets("whole"), for_weights, seed, 5, variables),
            known_ratio=Recipe(FourJets("whole"), replace(for_weights, members=1, balanced=True), seed, 8, variables),
            # Its prior lets it be sure.
            overlap=Recipe(FourJets("coarse"), replace(alone, folds=2, prior=3.0), seed, 9, variables),
        )

    def with_loss_curves(self) -> "RunRecipes":
        """For a run that shows how FvT and SvB have learnt."""
        methods = replace(self.methods, fvt=self.methods.fvt.trained_with(loss_curve=True))
        svb = self.svb.trained_with(loss_curve=True)
        return replace(self, methods=methods, svb=svb, shared_svb=self.shared_svb.trained_with(loss_curve=True))


def for_validation(config: BackgroundSettings) -> MethodSettings:
    """The methods as a validation region runs them: with half the networks, since its own statistical error dwarfs
    the training's noise. With the paper's network, all stay as they are.
    """
    settings = replace(config.method_settings, sizes=VALIDATION_SIZES)
    if config.network.is_papers:
        return settings
    quicker = {"members": math.ceil(config.network.members / 2), "balanced": True}
    reweighting = settings.reweighting.trained_with(**quicker) if settings.reweighting else None
    return replace(settings, fvt=settings.fvt.trained_with(**quicker), reweighting=reweighting)
