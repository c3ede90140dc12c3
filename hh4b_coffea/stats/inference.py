"""All that is asked of one fit model, as a task whose result can be stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from scipy.special import ndtri

from hh4b_coffea.stats.best_fit import BestFit, best_fit, expected_significance
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import Limits, limits
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.ranking import Breakdown, Impact, breakdown, ranking
from hh4b_coffea.stats.toys.cls import ToyResult, ToySettings, from_toys

_Answer = TypeVar("_Answer")


class FitRequest(NamedTuple):
    """A ``model`` to fit, whether its parameters are to be ``ranked``, and the ``toys`` for its limits, if any."""

    model: FitModel
    ranked: bool = False
    toys: ToySettings | None = None


@dataclass(frozen=True)
class Asymptotic:
    """What the asymptotic formulae give, in a fit whose results come from toys. Blind, there is no significance."""

    limits: Limits
    significance: float | None


@dataclass(frozen=True)
class FitResult:
    """The results of one model. While blind there is no ``best_fit``.

    ``breakdown`` and ``ranking`` are then those of a signal at the median expected limit. They and the best fit let μ
    go negative, which has no clear minimum among nearly empty bins. ``missing`` names the results whose fits failed;
    the limits do not depend on them.

    With toys, the limits and the significance are theirs, and ``asymptotic`` has those of the formulae.
    """

    limits: Limits
    expected_significance: float | None
    breakdown: Breakdown | None
    ranking: list[Impact] | None
    best_fit: BestFit | None
    missing: list[str]
    asymptotic: Asymptotic | None = None

    @property
    def asymptotic_limits(self) -> Limits:
        """Those of the formulae, with or without toys."""
        return self.asymptotic.limits if self.asymptotic else self.limits


@dataclass(frozen=True)
class FitFailure:
    """Why a fit has no result. It is returned and not raised, since it must not cost the run its weights."""

    reason: str


def as_ranked(model: FitModel, asymptotic_limits: Limits) -> FitModel:
    """The model whose parameters are ranked. While blind, its data hold a signal at the median expected limit.

    Without a signal in the data, the signal's nuisance parameters would move nothing.
    """
    return model.with_data(model.expected(asymptotic_limits.median)) if model.blind else model


def _asymptotic_result(request: FitRequest, asymptotic_limits: Limits) -> FitResult:
    """The limits, with all the results that may be missing."""
    missing = []

    def attempt(title: str, question: Callable[[FitModel], _Answer], model: FitModel) -> _Answer | None:
        try:
            return question(model)
        except FitError:
            missing.append(title)
            return None

    model = request.model
    with_signal = as_ranked(model, asymptotic_limits)
    return FitResult(
        limits=asymptotic_limits,
        expected_significance=attempt("expected significance", expected_significance, model),
        breakdown=attempt("error by source", breakdown, with_signal),
        ranking=attempt("ranking", ranking, with_signal) if request.ranked else None,
        best_fit=None if model.blind else attempt("best fit", best_fit, model),
        missing=missing,
    )


def _with_toys(result: FitResult, toys: ToyResult) -> FitResult:
    """The result with the toys' limits, and with their significance if there is an excess."""
    best = result.best_fit
    asymptotic = Asymptotic(result.limits, best.significance if best else None)
    if best and best.mu > 0 and toys.p_value is not None:
        # A p-value below 1e-308 is rounded to zero, and then the asymptotic significance stays.
        significance = abs(float(ndtri(toys.p_value))) if toys.p_value else best.significance
        best = replace(best, significance=significance, signed_significance=significance)
    return replace(result, limits=toys.limits, best_fit=best, asymptotic=asymptotic)


def infer(_: None, request: FitRequest) -> FitResult | FitFailure:
    """All the results of one model, or why it has no limit. The first argument is what a pool's tasks share."""
    try:
        asymptotic_limits = limits(request.model)
        toys = from_toys(request.model, asymptotic_limits, request.toys) if request.toys else None
    except FitError as error:
        return FitFailure(str(error))
    result = _asymptotic_result(request, asymptotic_limits)
    return _with_toys(result, toys) if toys else result
