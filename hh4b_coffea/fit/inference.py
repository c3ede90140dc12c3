"""All that is asked of one fit model, as a task whose result can be stored."""

from dataclasses import dataclass
from typing import NamedTuple

from hh4b_coffea.fit.estimate import BestFit, best_fit, expected_significance
from hh4b_coffea.fit.limits import Limits, limits
from hh4b_coffea.fit.minimiser import FitError
from hh4b_coffea.fit.model import FitModel
from hh4b_coffea.fit.ranking import Breakdown, Impact, breakdown, ranking, with_signal


class Question(NamedTuple):
    model: FitModel
    ranked: bool = False


@dataclass(frozen=True)
class Answer:
    """While blind, ``breakdown`` and ``ranking`` are those of a signal at the median expected limit."""

    limits: Limits
    expected_significance: float
    breakdown: Breakdown
    ranking: list[Impact] | None
    best_fit: BestFit | None


@dataclass(frozen=True)
class Failure:
    """A fit that fails must not cost the run its weights."""

    reason: str


def infer(_: None, question: Question) -> Answer | Failure:
    model = question.model
    try:
        found = limits(model)
        filled = with_signal(model, found.expected[2])
        return Answer(
            limits=found,
            expected_significance=expected_significance(model),
            breakdown=breakdown(filled),
            ranking=ranking(filled) if question.ranked else None,
            best_fit=None if model.blind else best_fit(model),
        )
    except FitError as error:
        return Failure(str(error))
