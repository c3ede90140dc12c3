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

NETWORKS = 12  # Each learns from a bootstrap replica.


@dataclass(frozen=True)
class NearSrClosure:
    """The test next to the SR, and what follows from it for the SR.

    Attributes:
        steps: Those measured next to the SR.
        extrapolation_factor: L. A step that peaks in the SR is so many times as high there.
        prior: What was expected before the test.
    """

    steps: Steps
    extrapolation_factor: float
    prior: NearSrPrior

    @property
    def _real_shares(self) -> FloatArray:
        """f_k = H² / (H² + (L s_k)²): the share of a step that is real, if the non-closure is at that cut."""
        scatter_in_sr = self.steps.scatter * self.extrapolation_factor
        return self.prior.height**2 / (self.prior.height**2 + scatter_in_sr**2)

    @property
    def _probabilities(self) -> FloatArray:
        """The probability that the non-closure is at each cut.

        Its odds against there being none are p / (1 − p) / K times the Bayes factor, √(1 − f_k) exp(f_k x_k² / 2 s_k²).
        """
        real_share = self._real_shares
        prior_odds = self.prior.probability / (1 - self.prior.probability) / len(real_share)
        log_bayes_factor = 0.5 * (real_share * self.steps.pulls**2 + np.log1p(-real_share))
        log_odds = log_bayes_factor + np.log(prior_odds)
        with_none_last = softmax(np.append(log_odds, 0))
        return with_none_last[:-1]

    @property
    def heights(self) -> FloatArray:
        """Each step's RMS height in the SR. If the non-closure is at its cut, h ~ N(f_k L x_k, (1 − f_k) H²)."""
        real_share = self._real_shares
        mean = real_share * self.steps.height.value * self.extrapolation_factor
        variance = (1 - real_share) * self.prior.height**2
        return np.sqrt(self._probabilities * (mean**2 + variance))

    @property
    def size(self) -> float:
        """The RMS height in the SR, at whichever cut."""
        return float(np.linalg.norm(self.heights))

    @property
    def nearby_pulls(self) -> NearbyPulls:
        """What the SR's steps are judged with."""
        return self.nearby(self.steps.pulls)

    def nearby(self, pulls: FloatArray) -> NearbyPulls:
        """What the SR's steps would be judged with, if this test had these ``pulls``."""
        pull_by_cut = dict(zip(self.steps.cuts, pulls.tolist(), strict=True))
        method_shares = dict(zip(self.steps.cuts, self.steps.method_shares.tolist(), strict=True))
        return NearbyPulls(pull_by_cut, method_shares, self.extrapolation_factor)

    @property
    def check(self) -> Check:
        """Its part in the verdict."""
        height_in_sr = self.extrapolation_factor * abs(self.steps.height.value[self.steps.largest])
        caveat = ", which would not cover that" if self.size < height_in_sr / 2 else ""
        finding = (
            f"There is a non-closure near the SR: next to it, {self.steps.finding}. The transfer factor seems to "
            f"change towards the Higgs mass. Inside the SR the effect may be about {height_in_sr:.0%}, and could fake "
            f"or hide a signal in every method. The extrapolation uncertainty allows for {self.size:.0%}{caveat}."
        )
        return Check(Test.NEAR_SR, self.steps.p_value, finding)


class _OuterTraining(NamedTuple):
    """What all the networks share: the events farther out, their ``weight``, and a ``stream`` of random numbers."""

    retraining: Retraining
    weight: FloatArray
    stream: int


def _replica_odds(job: _OuterTraining, number: int) -> FloatArray:
    """The 4b/3b ratio of the events next to the SR, as one network learns it from one bootstrap replica."""
    stream = BOOTSTRAP_STREAM, job.stream, number
    rng = np.random.default_rng([job.retraining.training_set.recipe.seed, *stream, 1])
    resampled_weight = job.weight * rng.exponential(size=len(job.weight))
    return job.retraining.odds(resampled_weight, *stream).astype(np.float32)


def _replica_predictions(split: Split, recipe: Recipe, resources: Resources) -> FloatArray:
    """(networks, events): weights for the target. Their mean is the prediction, and their spread is its noise."""
    extrapolation = split.extrapolation().with_only(recipe.variables)

    def train() -> FloatArray:
        classes = Classes.of([extrapolation.control], [extrapolation.four_tag])
        retraining = Retraining.of(classes, extrapolation.target, recipe, resources.pool)
        job = _OuterTraining(retraining, classes.events.weight, recipe.stream)
        return np.array(list(resources.pool.map(_replica_odds, job, range(NETWORKS))))

    odds = resources.stages.run("bend", (extrapolation, recipe), train)
    return odds * extrapolation.target.weight


def near_sr_closure(split: Split, recipe: Recipe, prior: NearSrPrior, resources: Resources) -> NearSrClosure | None:
    """Run the test on a ``near_split``. None where no cut leaves enough events on both sides."""
    replicas = _replica_predictions(split, recipe, resources)
    predicted = replicas.mean(axis=0)
    three_tag = split.plane.three_tag.data
    steps = measure_steps(three_tag, split.three_tag.target, predicted, replicas, split.observed(), prior.step)
    return NearSrClosure(steps, split.extrapolation_factor, prior) if steps else None
