"""How each of a run's classifiers is trained. All follow from the config's ``network``."""

import math
from dataclasses import dataclass, field, replace

from hh4b_coffea.background.networks.inputs import Detail
from hh4b_coffea.background.networks.learning import ClassifierSettings
from hh4b_coffea.background.networks.training import Training
from hh4b_coffea.config.background import BackgroundSettings, Network
from hh4b_coffea.config.plugins import Plugins


@dataclass(frozen=True)
class RunClassifiers:
    network: Network
    seed: int
    plugins: Plugins = field(default_factory=Plugins)
    svb_variables: tuple[str, ...] = ()
    validating: bool = False

    @classmethod
    def of(cls, settings: BackgroundSettings) -> "RunClassifiers":
        network = settings.network.model_copy(update={"variables": settings.modelled_variables})
        return cls(network, settings.seed, settings.plugins, tuple(settings.svb.variables))

    @property
    def _training(self) -> Training:
        return Training(**self.network.model_dump(exclude={"architecture", "variables"}))

    def _recipe(self, detail: Detail, training: Training, stream: int, traced: bool = False) -> ClassifierSettings:
        return ClassifierSettings(detail, training, self.seed, stream, traced, tuple(self.network.variables))

    @property
    def _for_weights(self) -> Training:
        """Odds that become weights must be right in the tail too. SvB and the closure test only rank events."""
        usual = replace(self._training, corrects_tail=not self.is_papers)
        if self.validating and not self.is_papers:  # A region's own statistical error dwarfs the training's noise.
            return replace(usual, members=math.ceil(usual.members / 2), balanced=True)
        return usual

    @property
    def is_papers(self) -> bool:
        return self.network.architecture == "paper"

    @property
    def _our_fvt(self) -> ClassifierSettings:
        recipe = self._recipe("whole", self._for_weights, stream=0, traced=True)
        return replace(recipe, detail=None, variables=()) if self.is_papers else recipe

    @property
    def fvt(self) -> ClassifierSettings:
        own = self.plugins.fvt
        return replace(self._recipe("whole", self._training, stream=0), own=own) if own else self._our_fvt

    @property
    def svb(self) -> ClassifierSettings:
        """It need not extrapolate, so it can be larger.

        It sees no jet masses. They tell which jets hold a b quark, and so would lead it to whatever the model has left
        of the three-tag events' fake b jet, where real four-tag data would look like signal.
        """
        return replace(self._our_fvt, stream=1) if self.is_papers and not self.plugins.svb else self.shared_svb

    @property
    def shared_svb(self) -> ClassifierSettings:
        """For the signals with a mass, which the paper's network cannot be told."""
        usual, own = self._training, self.plugins.svb
        larger = replace(usual, width=2 * usual.width, event_width=32, epochs=2 * usual.epochs)
        return ClassifierSettings("massless", larger, self.seed, stream=1, variables=self.svb_variables, own=own)

    @property
    def closure(self) -> ClassifierSettings:
        members = self.network.members if self.is_papers else 1
        return replace(
            self._our_fvt, training=replace(self._training, folds=2, members=members), stream=2, traced=False
        )

    @property
    def coarse(self) -> ClassifierSettings:
        return self._recipe("coarse", self._for_weights, stream=3)

    @property
    def subtraction(self) -> ClassifierSettings:
        """It need not extrapolate, so its prior is wider: a narrow one takes too little out of the signal's tail."""
        return self._recipe("whole", replace(self._training, members=1, prior=1.5), stream=4)

    @property
    def near_sr(self) -> ClassifierSettings:
        return self._recipe("whole", self._for_weights, stream=5)

    @property
    def net_signal(self) -> ClassifierSettings:
        """Tells a signal's four-tag events from its three-tag ones, by what SvB sees."""
        return replace(
            self._recipe("massless", replace(self._training, members=1), stream=6), variables=self.svb_variables
        )

    @property
    def known_ratio(self) -> ClassifierSettings:
        """Learns the 4b/3b ratio that pseudo-experiments take as true."""
        return self._recipe("whole", replace(self._for_weights, members=1, balanced=True), stream=8)

    @property
    def overlap(self) -> ClassifierSettings:
        """Looks for four-tag events that are unlike any three-tag one, so its prior lets it be sure."""
        return self._recipe("coarse", replace(self._training, members=1, folds=2, prior=3.0), stream=9)

    @property
    def imitation(self) -> ClassifierSettings:
        """Learns a method's weights as a function of the event. Its classes are the same events: there is no noise."""
        return self._recipe(
            "whole", replace(self._training, members=1, folds=2, prior=3.0, corrects_tail=True), stream=7
        )
