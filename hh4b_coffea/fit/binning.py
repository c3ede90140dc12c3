"""Bins for the fit."""

from collections.abc import Iterable

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.regions import weighted_quantiles
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators.formulas import effective_events
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.selection.samples import Sample

# The asymptotic formulae need a few expected events in every bin, however well the template is known.
_FEWEST_EXPECTED = 5.0
# By default every bin's template is good to 5%. A small sample settles for a twentieth of what it has.
_FEWEST_EFFECTIVE, _SHARE, _AT_LEAST = 400.0, 0.05, 10.0


def choose_bins(
    variable: Variable, signal: Sample, three_tag: Sample, models: Iterable[FloatArray], fit: Fit
) -> Variable:
    """Bins of equal signal, merged from the top until every model fills each well. The end bins are open-ended."""
    signal_values, signal_weight = signal.values[variable.name][signal.in_sr], signal.weight[signal.in_sr]
    values, weights = three_tag.values[variable.name][three_tag.in_sr], [weight[three_tag.in_sr] for weight in models]
    cuts = np.unique(weighted_quantiles(signal_values, signal_weight, np.arange(1, fit.bins) / fit.bins))
    fewest = fit.min_effective_events or np.clip(
        _SHARE * min(map(effective_events, weights)), _AT_LEAST, _FEWEST_EFFECTIVE
    )

    def filled(low: float, high: float) -> bool:
        inside = (low <= values) & (values < high)
        sums = [(weight[inside].sum(), (weight[inside] ** 2).sum()) for weight in weights]
        enough = all(total >= _FEWEST_EXPECTED and total**2 >= fewest * square for total, square in sums)
        return enough and signal_weight[(low <= signal_values) & (signal_values < high)].sum() > 0

    kept = [np.inf]
    for cut in cuts[::-1]:
        if filled(cut, kept[-1]) and filled(-np.inf, cut):
            kept.append(cut)
    low, high = min(variable.edges[0], values.min()), max(variable.edges[-1], np.nextafter(values.max(), np.inf))
    high = 1.0 if variable.name in ("fvt", "svb") and kept[1:2] != [1.0] else high
    return Variable(variable.name, variable.label, np.array([low, *kept[:0:-1], high]))
