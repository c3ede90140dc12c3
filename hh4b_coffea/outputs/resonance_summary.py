"""What the summary and the warnings say of a mass scan."""

from collections.abc import Iterator

from scipy.special import ndtri

from hh4b_coffea.analysis.fit.results import SearchResults, SignalFit
from hh4b_coffea.analysis.validation.verdict import FAILING_P
from hh4b_coffea.config.schema import Config
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.stats.toys.look_elsewhere import local_p_value
from hh4b_coffea.summary.fit import ResonancesEntry, ScoreValidationEntry, SignalEntry

_SMALLEST_P = 1e-300  # It keeps a significance finite.


def add_hypothesis(entry: SignalEntry, name: str, fitted: SignalFit, config: Config) -> None:
    """Give the entry of a signal with a mass the keys that only such a one has."""
    bias = fitted.bias
    entry.mass = config.hypotheses[name].mass
    entry.second_mass = config.hypotheses[name].second_mass
    entry.cross_section = config.mean_cross_section(name)
    entry.limit_fb = entry.limits.times(entry.cross_section) if entry.limits and entry.cross_section else None
    entry.local_p = local_p_value(fitted.best_fit.significance) if fitted.best_fit else None
    entry.validation = ScoreValidationEntry(verdict=bias.verdict, chi2=bias.chi2, ndf=bias.ndf, p=bias.p_value)


def resonances_entry(search: SearchResults, config: Config) -> ResonancesEntry:
    """The scan's hypotheses, and unless blind its largest excess."""
    hypotheses = list(config.hypotheses)
    largest = search.largest
    if largest is None:
        return ResonancesEntry(hypotheses=hypotheses, largest=None, local_p=None, global_p=None)
    global_p = largest.test.p_value(largest.local_p)
    global_significance = -float(ndtri(max(global_p, _SMALLEST_P)))
    return ResonancesEntry(
        hypotheses=hypotheses,
        largest=largest.signal,
        local_p=largest.local_p,
        global_p=global_p,
        global_significance=max(global_significance, 0.0),
        toys=largest.test.toys,
        toys_as_large=largest.test.as_large,
    )


def _fits_badly(fitted: SignalFit, fits: int) -> bool:
    """Whether its goodness of fit fails, allowing for the number of such ``fits``."""
    p = fitted.best_fit.goodness.p if fitted.best_fit else None
    return p is not None and p * fits < FAILING_P


def own_score_warnings(search: SearchResults) -> Iterator[str]:
    """Where the background fails along the score of a signal that has one of its own."""
    fits = {name: fitted for name, fitted in search.signals.items() if fitted.layout.variable != search.layout.variable}
    failed = [name for name, fitted in fits.items() if fitted.bias.verdict == "failed"]
    if failed:
        yield (
            f"Along the score of {first_few(failed)}, the background fails validation. The extrapolation uncertainty "
            "has grown, but an excess there may still be the model's own: do not rely on it."
        )
    is_said_already = any(check.doubts for check in search.checks(search.recommended))
    poor = [name for name, fitted in fits.items() if _fits_badly(fitted, len(fits))]
    if poor and not is_said_already:
        yield f"Along the score of {first_few(poor)}, the model describes the data badly. They may hold another signal."
