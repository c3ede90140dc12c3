"""How each of a run's classifiers is trained. All follow from the config's ``network``."""

import math
from dataclasses import dataclass, replace

from hh4b_coffea.background.methods.settings import MethodSettings, PartSizes
from hh4b_coffea.background.networks.four_jets.view import Detail
from hh4b_coffea.background.networks.recipe import Recipe, Training
from hh4b_coffea.background.spaces import FOUR_JETS, EventSpace, ValueSpace
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.vbf import IS_VBF
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.sample import Sample

# A validation region is coupled and searched in smaller parts than the SR, to save time.
VALIDATION_SIZES = PartSizes(coupled_whole=4_000, batch=4_000, searched=12_000)
_CHEAP_EVENTS = 60_000
_MOST_TIMES_THE_MEMBERS = 4


@dataclass(frozen=True)
class RunRecipes:
    """The recipe of each classifier. Each has a stream of random numbers of its own, but the two SvBs share theirs.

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
    def of(cls, config: BackgroundSettings, space: EventSpace = FOUR_JETS) -> "RunRecipes":
        """The recipes that a config asks for, for events of this ``space``."""
        network = config.network
        usual = network.training
        one_network = replace(usual, members=1)
        for_weights = network.training_for_weights
        like_fvt = config.method_options.built_in_fvt(space)

        def of_modelled_variables(detail: Detail, training: Training, stream: int) -> Recipe:
            return space.recipe(detail, training, config.seed, stream, config.modelled_variables)

        # SvB need not extrapolate, so it can be larger. It sees no jet masses. They tell which jets hold a b quark, and
        # so would lead it to whatever the model has left of the three-tag events' fake b jet, where real four-tag data
        # would look like signal.
        larger = replace(usual, width=2 * usual.width, event_width=32, epochs=2 * usual.epochs)
        if IS_VBF in config.svb_variables:  # Few events have VBF jets: it needs a wider prior, and all that it can get.
            larger = replace(larger, prior=1.0, folds=2 * usual.folds)
        svb_variables = tuple(config.svb_variables)
        svb = replace(
            space.recipe("massless", larger, config.seed, 1, svb_variables), model=config.plugins.svb or "event"
        )
        svb_is_papers = network.is_papers and not config.plugins.svb

        for_closure = replace(usual, folds=2, members=network.members if network.is_papers else 1)
        # The subtraction need not extrapolate, so its prior is wider: a narrow one takes too little out of the
        # signal's tail. That of the overlap is wide enough to let it be sure.
        for_subtraction = replace(one_network, prior=1.5)
        for_overlap = replace(one_network, folds=2, prior=3.0)
        for_known_ratio = replace(for_weights, members=1, balanced=True)
        return cls(
            methods=config.settings_for(space),
            svb=replace(like_fvt, stream=1) if svb_is_papers else svb,
            shared_svb=svb,  # The paper's network cannot be told a mass.
            net_signal=space.recipe(
                "massless", replace(one_network, folds=larger.folds), config.seed, 6, svb_variables
            ),
            closure=replace(
                space.recipe("whole", for_closure, config.seed, 2, like_fvt.variables), model=like_fvt.model
            ),
            subtraction=of_modelled_variables("whole", for_subtraction, stream=4),
            near_sr=of_modelled_variables("whole", for_weights, stream=5),
            known_ratio=of_modelled_variables("whole", for_known_ratio, stream=8),
            overlap=of_modelled_variables("coarse", for_overlap, stream=9),
        )

    @classmethod
    def for_samples(cls, config: Config, samples: dict[str, Sample]) -> "RunRecipes":
        """The same for a run's events. A table's values are ranked among all its loose data."""
        if config.table is None:
            return cls.of(config)
        loose = samples["three_tag"].in_the_plane.events(variables=config.table.variables)
        if not len(loose):
            raise UserError("no loose event of the data was selected: see table.loose and table.masses")
        return cls.of(config, ValueSpace.of([loose], config.table.variables, config.table.masses))

    def with_steadier_svb(self, events: int) -> "RunRecipes":
        """The same recipes, with more networks in an SvB of so few ``events`` that they cost little.

        Their mean depends less on the seed.
        """
        if self.svb.model != "event":
            return self
        times = min(max(_CHEAP_EVENTS // max(events, 1), 1), _MOST_TIMES_THE_MEMBERS)
        svb, net_signal = (
            recipe.trained_with(members=times * recipe.training.members) for recipe in (self.svb, self.net_signal)
        )
        return replace(self, svb=svb, net_signal=net_signal)

    def with_loss_curves(self) -> "RunRecipes":
        """The same recipes, with FvT and SvB keeping their losses for the report."""
        methods = replace(self.methods, fvt=self.methods.fvt.trained_with(loss_curve=True))
        svb = self.svb.trained_with(loss_curve=True)
        return replace(self, methods=methods, svb=svb, shared_svb=self.shared_svb.trained_with(loss_curve=True))


def for_validation(methods: MethodSettings, config: BackgroundSettings) -> MethodSettings:
    """The methods as a validation region runs them.

    It trains half the networks, since its own statistical error dwarfs the training's noise. The paper's network is
    trained as usual.
    """
    settings = replace(methods, sizes=VALIDATION_SIZES)
    if config.network.is_papers:
        return settings
    quicker = {"members": math.ceil(config.network.members / 2), "balanced": True}
    reweighting = settings.reweighting.trained_with(**quicker) if settings.reweighting else None
    return replace(settings, fvt=settings.fvt.trained_with(**quicker), reweighting=reweighting)
