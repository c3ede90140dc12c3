"""The records of what a search has found."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.couplings.running import CouplingResults
from hh4b_coffea.analysis.fit.for_review import ReviewResults
from hh4b_coffea.analysis.fit.goodness import fit_checks
from hh4b_coffea.analysis.fit.names import signal_of
from hh4b_coffea.analysis.fit.simulated.net_signal import AbsorbedFractions, NetSignal, absorbed_fractions
from hh4b_coffea.analysis.uncertainties.bias import Bias
from hh4b_coffea.analysis.uncertainties.templates import Template
from hh4b_coffea.analysis.validation.verdict import Check
from hh4b_coffea.arrays import IntArray
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.best_fit import BestFit
from hh4b_coffea.stats.inference import FitFailure, FitResult
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.toys.look_elsewhere import GlobalTest


@dataclass(frozen=True)
class SignalFit:
    """The fit of one ``signal`` against one method's background, in the bins of a ``layout``.

    ``bias`` is what the validation says of that background along the fit's variable.
    """

    layout: FitBins
    signal: NetSignal
    model: FitModel
    result: FitResult | FitFailure
    bias: Bias

    @property
    def best_fit(self) -> BestFit | None:
        """None while blind, or if the fit has failed."""
        return self.result.best_fit if isinstance(self.result, FitResult) else None

    @cached_property
    def absorbed(self) -> AbsorbedFractions | None:
        """The shares of the signal that the background model absorbs."""
        return absorbed_fractions(self.model, self.signal)


class LargestExcess(NamedTuple):
    """The ``signal`` of a mass scan that has the largest excess, its local p-value, and the toys for the global one."""

    signal: str
    local_p: float
    test: GlobalTest


@dataclass(frozen=True)
class SearchResults:
    """Every result of a search.

    - ``methods`` has each method's fit of the ``main`` signal, and ``templates`` its multijet template. Both are in
      the bins of ``layout``.
    - ``signals`` has the fit of each entry of the config's ``signals``. They and the next two use the ``recommended``
      method.
    - ``by_production`` has, with VBF samples, the fit of each mode and of all.
    - ``couplings`` has their scans.
    - ``review`` has more of the main signal's fit with the recommended method.
    - ``likeliest_vbf`` is a VBF sample whose excess is larger than the main signal's.
    - ``largest`` is there only for a mass scan that is not blind.
    - ``parameters`` has, for the key of each systematic, the names of its parameters in the fit.
    """

    layout: FitBins
    recommended: str
    main: str
    templates: dict[str, Template]
    methods: dict[str, SignalFit]
    signals: dict[str, SignalFit]
    by_production: dict[str, SignalFit]
    review: ReviewResults
    couplings: CouplingResults
    likeliest_vbf: str | None
    largest: LargestExcess | None
    parameters: dict[str, list[str]]

    @property
    def _likeliest(self) -> str:
        """The signal that the data likeliest hold: the main one, or a VBF sample or a mass with a larger excess."""
        return self.largest.signal if self.largest and self.main in self.signals else self.likeliest_vbf or self.main

    def _fit_of_the_likeliest(self, method: str) -> SignalFit:
        """That signal's fit. Only the main signal has one for each method."""
        return self.methods[method] if self._likeliest == self.main else self.signals[self._likeliest]

    def checks(self, method: str) -> list[Check]:
        """What the fit to the data says of a method's background.

        In a mass scan, a signal at one mass spoils the fits at the others, so that of the largest excess is judged.
        """
        fit = self._fit_of_the_likeliest(method)
        best = fit.best_fit
        return fit_checks(fit.model, best.goodness, best.pulls) if best else []

    @property
    def strengths(self) -> dict[str, float]:
        """The signals that the data seem to hold, by the recommended model: of a mass scan, only its largest excess."""
        fit = self._fit_of_the_likeliest(self.recommended)
        best = fit.best_fit
        if best is None:
            return {}
        strengths = {self._likeliest: best.mu}
        for parameter in fit.model.further:
            value, _ = best.pulls[parameter]
            strengths[signal_of(parameter)] = value
        return {signal: strength for signal, strength in strengths.items() if strength > 0}

    def best_bin_error(self, method: str, source: str) -> float:
        """The relative error that one source gives the method's template in the most signal-like bin."""
        template = self.templates[method]
        best_bin = self.methods[method].model.best_bin
        events = template.nominal[best_bin]
        return float(template.error(source)[best_bin] / events) if events > 0 else 0.0

    def bin_of(self, sample: Sample) -> IntArray:
        """Each event's place in the workspace's data, or −1."""
        return self.layout.bin_of(sample)
