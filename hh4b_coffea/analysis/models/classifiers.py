"""How each of a run's classifiers is trained. All follow from the config's ``network``."""

from dataclasses import dataclass, replace

from hh4b_coffea.background.networks.learning import ClassifierSettings
from hh4b_coffea.background.networks.training import Training
from hh4b_coffea.config.background import Network


@dataclass(frozen=True)
class RunClassifiers:
    network: Network
    seed: int

    @property
    def _training(self) -> Training:
        return Training(**self.network.model_dump(exclude={"architecture"}))

    @property
    def _for_weights(self) -> Training:
        """Odds that become weights must be right in the tail too. SvB and the closure test only rank events."""
        return replace(self._training, corrects_tail=not self.is_papers)

    @property
    def is_papers(self) -> bool:
        return self.network.architecture == "paper"

    @property
    def fvt(self) -> ClassifierSettings:
        return ClassifierSettings(None if self.is_papers else "whole", self._for_weights, self.seed)

    @property
    def svb(self) -> ClassifierSettings:
        """It need not extrapolate, so it can be larger.

        It sees no jet masses. They tell which jets hold a b quark, and so would lead it to whatever the model has left
        of the three-tag events' fake b jet, where real four-tag data would look like signal.
        """
        usual = self._training
        larger = replace(usual, width=2 * usual.width, event_width=32, epochs=2 * usual.epochs)
        return (
            replace(self.fvt, stream=1)
            if self.is_papers
            else ClassifierSettings("massless", larger, self.seed, stream=1)
        )

    @property
    def closure(self) -> ClassifierSettings:
        members = self.network.members if self.is_papers else 1
        return replace(self.fvt, training=replace(self._training, folds=2, members=members), stream=2, traced=False)

    @property
    def coarse(self) -> ClassifierSettings:
        return ClassifierSettings("coarse", self._for_weights, self.seed, stream=3, traced=False)

    @property
    def subtraction(self) -> ClassifierSettings:
        """It need not extrapolate, so its prior is wider: a narrow one takes too little out of the signal's tail."""
        training = replace(self._training, members=1, prior=1.5)
        return ClassifierSettings("whole", training, self.seed, stream=4, traced=False)

    @property
    def near_sr(self) -> ClassifierSettings:
        return ClassifierSettings("whole", self._for_weights, self.seed, stream=5)

    @property
    def net_signal(self) -> ClassifierSettings:
        """Tells a signal's four-tag events from its three-tag ones, by what SvB sees."""
        return ClassifierSettings("massless", replace(self._training, members=1), self.seed, stream=6, traced=False)
