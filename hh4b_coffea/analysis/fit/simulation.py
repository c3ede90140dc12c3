"""A simulated sample as a process of the fit, with its uncertainties."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.absorption.absorbed import Absorbed
from hh4b_coffea.analysis.fit.assembly import SimulatedBackground
from hh4b_coffea.analysis.fit.bins.layout import FitBins, YearName
from hh4b_coffea.analysis.fit.net_signal import NetSignal, TemplateContent
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.model import (
    ABSORPTION,
    BACKGROUND_STATISTICS,
    DEFICIT_SIGN,
    NORMALISATION,
    SIGNAL_STATISTICS,
    Channel,
    Effect,
    Process,
)
from hh4b_coffea.stats.names import normalisation_of, parameter_names, strength_of

# The relative uncertainties of the two absorbed parts of a signal. One parameter moves both.
_THREE_TAG_ERROR, _LEARNT_ERROR = 0.05, 0.3


def _ratio(top: float, bottom: float, otherwise: float) -> float:
    return float(top / bottom) if bottom > 0 else otherwise


class _AbsorbedYields(NamedTuple):
    """A in each bin; and under each systematic, up and down."""

    nominal: FloatArray
    varied: dict[str, tuple[FloatArray, FloatArray]]


class _Parameter(NamedTuple):
    """A nuisance parameter: the systematic of that ``key`` in the config, in some bins."""

    key: str
    bins: BoolArray


class SimulatedTemplates:
    """Histograms samples in one layout. A systematic that is not correlated has a parameter for each year."""

    def __init__(
        self,
        layout: FitBins,
        systematics: Mapping[str, Systematic],
        years: list[YearName],
        backgrounds: list[str],
        signals: Sequence[str] = (),
    ) -> None:
        self._layout, self._systematics, self._years = layout, systematics, years
        self._year_of_bin = layout.year_of_bin
        wanted, parameters = [], []
        for key, systematic in systematics.items():
            own = {k: year for k, year in enumerate(years) if systematic.applies_in(year.name)}
            if systematic.correlated or not years[0].name:
                wanted.append(key)
                parameters.append(_Parameter(key, np.isin(self._year_of_bin, list(own))))
            else:
                wanted += [f"{key}_{year.label}" for year in own.values()]
                parameters += [_Parameter(key, self._year_of_bin == k) for k in own]
        ours = (NORMALISATION, BACKGROUND_STATISTICS, SIGNAL_STATISTICS)
        taken = [Channel(slot.name, slot.edges).own(name) for slot in layout.slots for name in ours]
        names = parameter_names(
            wanted, [ABSORPTION, DEFICIT_SIGN, *map(normalisation_of, backgrounds), *map(strength_of, signals), *taken]
        )
        self._parameters = dict(zip(names, parameters, strict=True))

    @property
    def parameters(self) -> dict[str, list[str]]:
        """Each systematic's names in the fit."""
        return {key: [name for name, one in self._parameters.items() if one.key == key] for key in self._systematics}

    def _rate(self, key: str) -> Effect:
        by_year = np.array([self._systematics[key].rate_for(year.name) or (1.0, 1.0) for year in self._years])
        down, up = by_year[self._year_of_bin].T
        return Effect.of(up, down)

    def _by_parameter(self, whole: dict[str, Effect]) -> dict[str, Effect]:
        return {
            parameter: Effect(*np.where(bins, whole[key], 1.0))
            for parameter, (key, bins) in self._parameters.items()
            if key in whole
        }

    def _keys(self, process: SimulatedProcess) -> list[str]:
        return [key for key, one in self._systematics.items() if one.applies_to(process.role)]

    def _yields(self, sample: Sample, key: str = "", side: int = 0) -> FloatArray:
        """Under a systematic with branches, if one is given. Negative weights can leave a bin below zero."""
        return np.maximum(self._layout.sums(sample.varied[key][side] if key in sample.varied else sample), 0)

    def _variance(self, sample: Sample) -> FloatArray:
        return self._layout.sums(sample, sample.weight**2)

    def _absorbed(
        self, process: SimulatedProcess, absorbed: Absorbed, learnt: FloatArray, multijet: FloatArray
    ) -> _AbsorbedYields:
        """Under a systematic the methods are not run again. L then follows the process's yield in the CR, and of any
        change in the shape of D = S − Σ t w, the method learns the share φ that it has learnt of D itself.
        """
        four_tag = process.four_tag
        difference = self._yields(four_tag) - self._yields(absorbed.three_tag)
        information = np.divide(difference, multijet, out=np.zeros(len(multijet)), where=multijet > 0)
        share = np.clip(_ratio(float(information @ learnt), float(information @ difference), 0.0), 0, 1)

        def varied(key: str, side: int) -> FloatArray:
            if self._systematics[key].rate:
                return nominal * self._rate(key)[side]
            moved, three_tag = four_tag.varied[key][side], self._yields(absorbed.three_tag, key, side)
            in_sr = _ratio(moved.weight[moved.in_sr].sum(), four_tag.weight[four_tag.in_sr].sum(), 1.0)
            in_cr = _ratio(moved.weight[moved.in_cr].sum(), four_tag.weight[four_tag.in_cr].sum(), in_sr)
            change_of_shape = self._yields(moved) - three_tag - in_sr * difference
            return three_tag + in_cr * learnt + share * change_of_shape

        nominal = self._yields(absorbed.three_tag) + learnt
        return _AbsorbedYields(nominal, {key: (varied(key, 0), varied(key, 1)) for key in self._keys(process)})

    def signal(
        self, process: SimulatedProcess, absorbed: Absorbed, multijet: FloatArray, content: TemplateContent
    ) -> NetSignal:
        """The net signal. What the multijet template absorbs is scaled by that template's normalisation.

        L is measured as the rise of every three-tag weight in the data. Σ t w already holds the rise of the signal's
        own events among those, so only the template's purity counts.
        """
        normalisation = content.normalisation
        four_tag = self._yields(process.four_tag)
        learnt = content.purity * self._layout.sums(absorbed.learnt)
        taken = self._absorbed(process, absorbed, learnt, multijet)
        net = four_tag - normalisation * taken.nominal
        variance = self._variance(process.four_tag) + normalisation**2 * self._variance(absorbed.three_tag)

        def varied(key: str, side: int) -> FloatArray:
            return self._yields(process.four_tag, key, side) - normalisation * taken.varied[key][side]

        def effect(key: str) -> Effect:
            if self._systematics[key].rate:
                return self._rate(key)
            return Effect.on_difference(net, variance, varied(key, 0), varied(key, 1))

        effects = self._by_parameter({key: effect(key) for key in self._keys(process)})
        three_tag = normalisation * self._yields(absorbed.three_tag)
        learnt = normalisation * learnt
        error = _THREE_TAG_ERROR * three_tag + _LEARNT_ERROR * learnt
        effects[ABSORPTION] = Effect.on_difference(net, variance, net - error, net + error)
        return NetSignal(Process(net, variance, effects), four_tag, three_tag, learnt)

    def background(
        self, process: SimulatedProcess, absorbed: Absorbed, multijet: FloatArray, uncertainty: float
    ) -> SimulatedBackground:
        """``uncertainty`` is that of its normalisation: one log-normal for all channels."""
        sample, learnt = process.four_tag, self._layout.sums(absorbed.learnt)
        taken = self._absorbed(process, absorbed, learnt, multijet)
        nominal, own, subtracted = self._yields(sample), {}, {}

        def on_multijet(up: FloatArray, down: FloatArray) -> Effect:
            """More of the background in the data means that the model has absorbed what was not taken out."""
            return Effect.between(multijet, multijet + taken.nominal - up, multijet + taken.nominal - down)

        for key in self._keys(process):
            sides = self._yields(sample, key, 0), self._yields(sample, key, 1)
            own[key] = self._rate(key) if self._systematics[key].rate else Effect.between(nominal, *sides)
            subtracted[key] = on_multijet(*taken.varied[key])
        name, factor = normalisation_of(process.name), np.full(len(nominal), 1 + uncertainty)
        return SimulatedBackground(
            Process(nominal, self._variance(sample), {name: Effect.of(factor, 1 / factor)} | self._by_parameter(own)),
            {name: on_multijet(taken.nominal * factor, taken.nominal / factor)} | self._by_parameter(subtracted),
        )
