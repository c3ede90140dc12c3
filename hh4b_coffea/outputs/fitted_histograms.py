"""Every variable after the fit, by category: a part of figures.root.

The fit knows only its own bins. So each process's fitted count in one of those is shared out among a variable's bins
as that process's events are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.results import SearchResults
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.systematics import MULTIJET
from hh4b_coffea.outputs.review_summary import process_names
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.post_fit import PostFit


class FittedSpectrum(NamedTuple):
    """One ``variable`` after the fit of one ``stage``, in the ``category`` at this place, or with None in all.

    It has the counts of the ``processes`` by name, the ``error`` on their sum, and the data's Σ w and Σ w².
    """

    stage: str
    category: int | None
    variable: Variable
    processes: dict[str, FloatArray]
    error: FloatArray
    data: FloatArray


def _in_both_bins(sample: Sample, fit_bin: IntArray, fit_bins: int, variable: Variable) -> FloatArray:
    """Σ w and Σ w² of a sample, each as (the fit's bins, the variable's bins)."""
    inside = fit_bin >= 0
    cells = fit_bin[inside] * variable.size + variable.bin_of(sample.values[variable.name][inside])
    weight = sample.weight[inside]
    sums = [np.bincount(cells, power, fit_bins * variable.size) for power in (weight, weight**2)]
    return np.reshape(sums, (2, fit_bins, variable.size))


class _Shares(NamedTuple):
    """Each process's ``shares`` of a fit's bin in a variable's bins, and their statistical ``variances``."""

    shares: FloatArray
    variances: FloatArray

    @classmethod
    def of(cls, sums: FloatArray, squares: FloatArray) -> "_Shares":
        """From arrays of (processes, the fit's bins, the variable's bins). The multijet stands in for an absent one."""
        totals = sums.sum(axis=2, keepdims=True)
        has_events = totals > 0
        totals = np.where(has_events, totals, 1)
        shares = np.where(has_events, sums / totals, sums[1] / totals[1])
        elsewhere = squares.sum(axis=2, keepdims=True) - squares
        return cls(shares, has_events * (squares * (1 - shares) ** 2 + elsewhere * shares**2) / totals**2)

    def error(self, fit: PostFit, bins: BoolArray) -> FloatArray:
        """That on the sum of all processes, in these of the fit's bins."""
        of_the_fit = fit.sums(np.moveaxis(self.shares, 2, 0) * bins).error ** 2
        of_the_shares = np.einsum("pb,pbv->v", fit.counts**2 * bins, self.variances)
        return np.sqrt(of_the_fit + of_the_shares)


def fitted_spectra(study: Study, search: SearchResults) -> Iterator[FittedSpectrum]:
    """Those of every variable, after both fits to the data."""
    if not search.review.after:
        return
    layout = search.layout
    names = process_names(search)
    multijet = study.multijet(search.recommended)
    samples = [multijet if name == MULTIJET else study.samples[name] for name in [*names, "four_tag"]]
    fit_bins = [layout.bin_of(sample) for sample in samples]
    by_category: dict[int | None, BoolArray] = {None: np.ones(layout.size, bool)}
    by_category |= {place: layout.category_of_bin == place for place in range(len(layout.categories))}

    for variable in study.variables.values():
        *of_the_processes, data = (
            _in_both_bins(sample, index, layout.size, variable) for sample, index in zip(samples, fit_bins, strict=True)
        )
        shared = _Shares.of(*np.swapaxes(of_the_processes, 0, 1))
        for stage, fit in search.review.after.items():
            for category, bins in by_category.items():
                counts = np.einsum("pb,pbv->pv", fit.counts * bins, shared.shares)
                processes = dict(zip(names, counts, strict=True))
                yield FittedSpectrum(stage, category, variable, processes, shared.error(fit, bins), bins @ data)
