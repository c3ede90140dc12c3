"""Non-closure near the SR: a 4b/3b ratio that changes on the way there. ``docs/uncertainties.md`` has the reasoning.

The methods learn from the events next to the SR, and so absorb much of such a change; the validation regions lie
elsewhere. Here those events are predicted from the ones farther out, and a step x_k is measured at each cut k.

With the prior ``probability`` p, one of the K cuts has a true step h ~ N(0, H²) in the SR, where H is the prior
``height``. Next to the SR it is lower by the extrapolation factor L. With s_k the scatter of a method that works,

    x_k ~ N(h / L, s_k²) at that cut,    x_k ~ N(0, s_k²) at every other
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hh4b_coffea.analysis.multijet.splits import Split
from hh4b_coffea.analysis.validation.steps import NearbyPulls, Steps, measure_steps
from hh4b_coffea.analysis.validation.verdict import Check, Test
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.extrapolation import BOOTSTRAP_STREAM
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.event.retraining import Retraining
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.config.background import NearSrPrior
from hh4b_coffea.work.resources import Resources

NETWORKS = 12


@dataclass(frozen=True)
class NearSrClosure:
    """The ``steps`` next to the SR. One that peaks in the SR is ``extrapolation_factor`` times as high there."""

    steps: Steps
    extrapolation_factor: float
    prior: NearSrPrior

    @property
    def _signal_share(self) -> FloatArray:
        """f_k = H² / (H² + (L s_k)²): the share of a step that is real, if the non-closure is at that cut."""
        return self.prior.height**2 / (self.prior.height**2 + (self.steps.scatter * self.extrapolation_factor) ** 2)

    @property
    def _probabilities(self) -> FloatArray:
        """That the non-closure is at each cut. Its odds against none are p / (1 − p) / K × the Bayes factor,

        √(1 − f_k) exp(f_k x_k² / 2 s_k²)
        """
        share, chance = self._signal_share, self.prior.probability
        log_bayes_factor = 0.5 * (share * self.steps.pulls**2 + np.log1p(-share))
        log_odds = log_bayes_factor + np.log(chance / (1 - chance) / len(share))
        return softmax(np.append(log_odds, 0))[:-1]

    @property
    def heights(self) -> FloatArray:
        """Each step's RMS in the SR. If the non-closure is at its cut, h ~ N(f_k L x_k, (1 − f_k) H²)."""
        share = self._signal_share
        mean, variance = share * self.steps.height.value * self.extrapolation_factor, (1 - share) * self.prior.height**2
        return np.sqrt(self._probabilities * (mean**2 + variance))

    @property
    def size(self) -> float:
        """The RMS height in the SR, at whichever cut."""
        return float(np.linalg.norm(self.heights))

    @property
    def nearby_pulls(self) -> NearbyPulls:
        return self.nearby(self.steps.pulls)

    def nearby(self, pulls: FloatArray) -> NearbyPulls:
        """What the SR's steps would be judged with, if this test had these ``pulls``."""
        by_cut = dict(zip(self.steps.cuts, pulls.tolist(), strict=True))
        method_shares = dict(zip(self.steps.cuts, self.steps.method_shares.tolist(), strict=True))
        return NearbyPulls(by_cut, method_shares, self.extrapolation_factor)

    @property
    def check(self) -> Check:
        inside = self.extrapolation_factor * abs(self.steps.height.value[self.steps.largest])
        short = ", which would not cover that" if self.size < inside / 2 else ""
        finding = (
            f"There is a non-closure near the SR: next to it, {self.steps.finding}. The transfer factor seems to "
            f"change towards the Higgs mass. Inside the SR the effect may be about {inside:.0%}, and could fake or "
            f"hide a signal in every method. The extrapolation uncertainty allows for {self.size:.0%}{short}."
        )
        return Check(Test.NEAR_SR, self.steps.p_value, finding)


class _OuterTraining(NamedTuple):
    retraining: Retraining
    weight: FloatArray
    stream: int


def _network(job: _OuterTraining, number: int) -> FloatArray:
    stream = BOOTSTRAP_STREAM, job.stream, number
    copies = np.random.default_rng([job.retraining.training_set.recipe.seed, *stream, 1]).exponential(
        size=len(job.weight)
    )
    return job.retraining.odds(job.weight * copies, *stream).astype(np.float32)


def _predictions(split: Split, recipe: Recipe, resources: Resources) -> FloatArray:
    """(networks, events), each of a bootstrap: their mean is the prediction, and their spread is its noise."""

    def learn() -> FloatArray:
        classes = Classes.of([extrapolation.control], [extrapolation.four_tag])
        job = _OuterTraining(
            Retraining.of(classes, extrapolation.target, recipe, pool), classes.events.weight, recipe.stream
        )
        return np.array(list(pool.map(_network, job, range(NETWORKS))))

    extrapolation, pool = split.extrapolation().with_only(recipe.variables), resources.pool
    return resources.stages.run("bend", (extrapolation, recipe), learn) * extrapolation.target.weight


def near_sr_closure(split: Split, recipe: Recipe, prior: NearSrPrior, resources: Resources) -> NearSrClosure | None:
    three_tag, rows = split.plane.three_tag.data, split.three_tag.target
    drawn = _predictions(split, recipe, resources)
    steps = measure_steps(three_tag, rows, drawn.mean(axis=0), drawn, split.observed(), prior.step)
    return NearSrClosure(steps, split.extrapolation_factor, prior) if steps else None
