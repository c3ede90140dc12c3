"""All that is asked of one fit model, as a task whose result can be stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from scipy.special import ndtri

from hh4b_coffea.stats.best_fit import BestFit, best_fit, expected_significance
from hh4b_coffea.stats.limits import Limits, limits
from hh4b_coffea.stats.minimiser import FitError
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.ranking import Breakdown, Impact, breakdown, ranking, with_signal
from hh4b_coffea.stats.toys import ToyResult, ToySettings, from_toys

Result = TypeVar("Result")


class FitRequest(NamedTuple):
    model: FitModel
    ranked: bool = False
    toys: ToySettings | None = None


@dataclass(frozen=True)
class Asymptotic:
    limits: Limits
    significance: float | None


@dataclass(frozen=True)
class FitResult:
    """While blind, ``breakdown`` and ``ranking`` are those of a signal at the median expected limit.

    They and the best fit let μ go negative, which has no clear minimum among nearly empty bins. ``missing`` names the
    results whose fits failed; the limits do not depend on them.

    With toys, the limits and the significance are theirs, and ``asymptotic`` has those of the formulae.
    """

    limits: Limits
    expected_significance: float | None
    breakdown: Breakdown | None
    ranking: list[Impact] | None
    best_fit: BestFit | None
    missing: list[str]
    asymptotic: Asymptotic | None = None


@dataclass(frozen=True)
class FitFailure:
    """A fit that fails must not cost the run its weights."""

    reason: str


def _with_toys(result: FitResult, toys: ToyResult) -> FitResult:
    best = result.best_fit
    asymptotic = Asymptotic(result.limits, result.best_fit.significance if result.best_fit else None)
    if best and toys.p_value is not None and best.mu > 0:
        significance = abs(float(ndtri(toys.p_value))) if toys.p_value else best.significance  # Below 1e-308.
        best = replace(best, significance=significance, signed_significance=significance)
    return replace(result, limits=toys.limits, best_fit=best, asymptotic=asymptotic)


def infer(_: None, request: FitRequest) -> FitResult | FitFailure:
    model, missing = request.model, []

    def attempt(name: str, step: Callable[[FitModel], Result], of: FitModel) -> Result | None:
        try:
            return step(of)
        except FitError:
            missing.append(name)
            return None

    try:
        found = limits(model)
        toys = from_toys(model, found, request.toys) if request.toys else None
    except FitError as error:
        return FitFailure(str(error))
    filled = with_signal(model, found.expected[2])
    result = FitResult(
        limits=found,
        expected_significance=attempt("expected significance", expected_significance, model),
        breakdown=attempt("error by source", breakdown, filled),
        ranking=attempt("ranking", ranking, filled) if request.ranked else None,
        best_fit=None if model.blind else attempt("best fit", best_fit, model),
        missing=missing,
    )
    return _with_toys(result, toys) if toys else result
