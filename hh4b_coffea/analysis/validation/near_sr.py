"""Whether the 4b/3b ratio bends on the way to the SR. ``docs/uncertainties.md`` gives the reasoning.

The methods learn from the events next to the SR, and so absorb much of what a bend does there; the validation regions
lie elsewhere. Here those events are predicted from the ones farther out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hh4b_coffea.analysis.models.splits import Split
from hh4b_coffea.analysis.populations import Subset
from hh4b_coffea.analysis.validation.steps import WARNING_P, Steps, measure_steps
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators.extrapolation import BOOTSTRAP_STREAM
from hh4b_coffea.background.networks.learning import Classes, ClassifierSettings
from hh4b_coffea.background.networks.retraining import Retraining
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool

NETWORKS = 12
_CHANCE, _HEIGHT = 0.1, 0.3  # Before the test: the probability of a bend, and its RMS height in the SR.


@dataclass(frozen=True)
class NearSrClosure:
    """The ``steps`` next to the SR. One that is a bend is ``lever`` times as high inside."""

    steps: Steps
    lever: float

    @property
    def heights(self) -> FloatArray:
        """Each step's RMS in the SR. There is a bend at one cut or at none, and each case counts by its probability."""
        steps = self.steps
        share = _HEIGHT**2 / (_HEIGHT**2 + (steps.scatter * self.lever) ** 2)
        log_odds = 0.5 * (share * steps.pulls**2 + np.log1p(-share)) + np.log(_CHANCE / (1 - _CHANCE) / len(share))
        square = (share * steps.height.value * self.lever) ** 2 + (1 - share) * _HEIGHT**2
        return np.sqrt(softmax(np.append(log_odds, 0))[:-1] * square)

    @property
    def size(self) -> float:
        """The RMS height in the SR, at whichever cut."""
        return float(np.linalg.norm(self.heights))

    @property
    def warning(self) -> str | None:
        if self.steps.p_value > WARNING_P:
            return None
        return (
            f"The 4b/3b ratio seems to bend towards the SR: next to it, {self.steps.finding}. Inside, that could fake "
            "or hide a signal in every method. The extrapolation uncertainty has grown to match."
        )


class _OuterTraining(NamedTuple):
    retraining: Retraining
    weight: FloatArray
    stream: int


def _network(job: _OuterTraining, number: int) -> FloatArray:
    stream = BOOTSTRAP_STREAM, job.stream, number
    copies = np.random.default_rng([job.retraining.training_set.seed, *stream, 1]).exponential(size=len(job.weight))
    return job.retraining.odds(job.weight * copies, *stream).astype(np.float32)


def _predictions(split: Split, recipe: ClassifierSettings, stages: Stages, pool: Pool) -> FloatArray:
    """(networks, events), each of a bootstrap: their mean is the prediction, and their spread is its noise."""

    def learn() -> FloatArray:
        classes = Classes.of([problem.control], [problem.four_tag])
        job = _OuterTraining(Retraining.of(classes, problem.target, recipe, pool), classes.events.weight, recipe.stream)
        return np.array(list(pool.map(_network, job, range(NETWORKS))))

    problem = split.problem()
    return stages.run("bend", (problem, recipe), learn) * problem.target.weight


def near_sr_closure(split: Split, recipe: ClassifierSettings, stages: Stages, pool: Pool) -> NearSrClosure | None:
    target, drawn = (
        Subset(split.plane.three_tag.data, split.three_tag.target),
        _predictions(split, recipe, stages, pool),
    )
    steps = measure_steps(target, drawn.mean(axis=0), drawn, split.observed())
    return NearSrClosure(steps, split.lever) if steps else None
