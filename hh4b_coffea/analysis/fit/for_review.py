"""What reviewers ask of the main fit, beyond its limits: parts of it alone, and its state after the fit."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.stats.inference import FitFailure, FitResult, as_ranked
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import Limits, limits
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.post_fit import Correlations, PostFit, correlations, post_fit
from hh4b_coffea.stats.signals import MU

# The two fits to the data.
WITH_SIGNAL = "postfit"
BACKGROUND_ONLY = "background_only"
STAGE_TITLES = {"prefit": "Pre-fit", WITH_SIGNAL: "Post-fit", BACKGROUND_ONLY: "Background-only fit"}
_MOST_CORRELATED = 40


class FitPart(NamedTuple):
    """The ``channels`` of one ``year`` and one ``category``. Where either is empty, those of all."""

    year: str
    category: str
    channels: list[str]


class ReviewRequest(NamedTuple):
    """A ``model`` with its ``result``, and the ``parts`` of it that get limits of their own."""

    model: FitModel
    result: FitResult | FitFailure
    parts: list[FitPart]


class PartLimits(NamedTuple):
    """The asymptotic ``limits`` of one ``part`` alone. None if its fit fails, as without any signal."""

    part: FitPart
    limits: Limits | None


@dataclass(frozen=True)
class ReviewResults:
    """What is missing here has no fit, or needs the data.

    Attributes:
        by_part: The limits by year and by category.
        correlations: Of μ and the parameters of largest impact on it, in the ranking's fit.
        after: By the names of the two fits to the data.
        before_the_fit: The expected limits if the data were the prediction.
    """

    by_part: list[PartLimits] = field(default_factory=list)
    correlations: Correlations | None = None
    after: dict[str, PostFit] = field(default_factory=dict)
    before_the_fit: Limits | None = None


def fit_parts(layout: FitBins, year_names: list[str]) -> list[FitPart]:
    """Each year, each category, and each category of each year. None is the whole fit, or the same as another."""
    years = year_names if len(year_names) > 1 else [""]
    categories = list(layout.categories) if len(layout.categories) > 1 else [""]
    by_year, by_category, by_both = defaultdict(list), defaultdict(list), defaultdict(list)
    for channel in sorted(layout.channels, key=lambda channel: (channel.year, channel.category)):
        year, category = years[channel.year], categories[channel.category]
        by_year[year, ""].append(channel.name)
        by_category["", category].append(channel.name)
        by_both[year, category].append(channel.name)
    return [FitPart(*key, channels) for key, channels in (by_year | by_category | by_both).items() if any(key)]


def _limits_or_none(model: FitModel) -> Limits | None:
    try:
        return limits(model)
    except FitError:
        return None


def _correlations(model: FitModel, result: FitResult) -> Correlations | None:
    """The statistical errors of single bins are left out."""
    if result.ranking is None:
        return None
    names = [impact.name for impact in result.ranking if not impact.of_one_bin]
    return correlations(as_ranked(model, result.asymptotic_limits), [MU, *names[:_MOST_CORRELATED]])


def review(request: ReviewRequest) -> ReviewResults:
    """All the results."""
    model, result, parts = request
    if isinstance(result, FitFailure):
        return ReviewResults()
    after = {}
    for name in () if model.blind else (WITH_SIGNAL, BACKGROUND_ONLY):
        with suppress(FitError):  # The best fit's failure has its own warning.
            after[name] = post_fit(model, with_signal=name == WITH_SIGNAL)
    return ReviewResults(
        by_part=[PartLimits(part, _limits_or_none(model.within(part.channels))) for part in parts],
        correlations=_correlations(model, result),
        after=after,
        before_the_fit=None if model.blind else _limits_or_none(model.with_data(None)),
    )
