"""Which bin of which channel each event falls in. There is a channel for each year and category."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.binning import Spectrum, equal_signal_cuts, score_cuts
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.cuts import Cut, first_passed
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.names import safe_names

_LEAST_LEFT = 0.2


class YearName(NamedTuple):
    """``label`` is the name made safe. Both are empty in a run without years."""

    name: str
    label: str


@dataclass(frozen=True)
class ChannelBins:
    """One channel's events and bins. ``year`` and ``category`` are places in the config; ``title`` names them."""

    name: str
    title: str
    year: int
    category: int
    edges: FloatArray


def category_of(sample: Sample, categories: Mapping[str, Mapping[str, Cut]]) -> IntArray:
    """The first category whose cuts each SR event passes, or −1. With no categories, all are in one."""
    return np.where(sample.in_sr, first_passed(sample.values, categories), -1)


def require_filled_categories(backgrounds: list[Sample], fit: Fit, year_names: list[str]) -> None:
    """Fail before the long work. A cut on a score can be judged only after it."""
    if any(name not in backgrounds[0].values for name in fit.cut_on):
        return
    places = [(sample.year, category_of(sample, fit.categories)) for sample in backgrounds]
    for (number, name), (year, year_name) in product(enumerate(fit.categories), enumerate(year_names)):
        if not any(((years == year) & (categories == number)).any() for years, categories in places):
            raise UserError(f"fit.categories.{name}: {titled('the channel', year_name)} has no background in the SR")


@dataclass(frozen=True)
class FitBins:
    """The bins of a fit in ``variable``, with the channels in pyhf's order."""

    variable: str
    label: str
    categories: dict[str, dict[str, Cut]]
    slots: tuple[ChannelBins, ...]

    def members(self, sample: Sample) -> Iterator[BoolArray]:
        """For each channel, which events are in it."""
        category = category_of(sample, self.categories)
        return ((sample.year == slot.year) & (category == slot.category) for slot in self.slots)

    def bin_of(self, sample: Sample) -> IntArray:
        """Each event's place among the bins of all channels, or −1."""
        index, first = np.full(len(sample.weight), -1), 0
        for slot, inside in zip(self.slots, self.members(sample), strict=True):
            index[inside] = first + np.searchsorted(slot.edges[1:-1], sample.values[self.variable][inside], "right")
            first += len(slot.edges) - 1
        return index

    def by_bin(self, per_channel: list[int]) -> IntArray:
        return np.repeat(per_channel, [len(slot.edges) - 1 for slot in self.slots])

    @property
    def size(self) -> int:
        return sum(len(slot.edges) - 1 for slot in self.slots)

    def sums(self, sample: Sample, weight: FloatArray | None = None) -> FloatArray:
        weight = sample.weight if weight is None else weight
        return np.bincount(self.bin_of(sample) + 1, weight, minlength=self.size + 1)[1:].astype(float)


def _slots(years: list[YearName], categories: list[str]) -> tuple[ChannelBins, ...]:
    """Without their edges yet."""
    places = list(product(enumerate(years), enumerate(categories or [""])))
    names = safe_names(["_".join(filter(None, ["SR", year.label, category])) for (_, year), (_, category) in places])
    slots = [
        ChannelBins(name, ", ".join(filter(None, [year.name, category])), y, c, np.zeros(0))
        for name, ((y, year), (c, category)) in zip(names, places, strict=True)
    ]
    return tuple(sorted(slots, key=lambda slot: slot.name))


def _with_ends(cuts: FloatArray, variable: Variable, values: FloatArray, bounded: bool) -> FloatArray:
    """The end bins are open, so these two edges are only for show. A ``bounded`` variable ends at 1."""
    low, high = min(variable.edges[0], values.min()), max(variable.edges[-1], np.nextafter(values.max(), np.inf))
    if bounded and values.max() <= 1 and cuts.max(initial=0) < 1:
        high = 1.0
    return np.array([low, *cuts, high])


class Backgrounds(NamedTuple):
    """The three-tag events with each method's weights for them, and the simulated backgrounds' four-tag ones."""

    three_tag: Sample
    weights: dict[str, FloatArray]
    simulated: list[Sample]


def _spectra(backgrounds: Backgrounds, layout: FitBins) -> Iterator[list[Spectrum]]:
    """For each channel, each method's whole background."""
    three_tag, name = backgrounds.three_tag, layout.variable
    for multijet, *inside in zip(*map(layout.members, [three_tag, *backgrounds.simulated]), strict=True):
        simulated = [sample.take(rows) for sample, rows in zip(backgrounds.simulated, inside, strict=True)]
        values = np.concatenate([three_tag.values[name][multijet], *(one.values[name] for one in simulated)])
        yield [
            Spectrum(values, np.concatenate([weight[multijet], *(one.weight for one in simulated)]))
            for weight in backgrounds.weights.values()
        ]


def _signal_spectra(terms: list[Sample], layout: FitBins) -> Iterator[Spectrum]:
    """For each channel, the net signal. Where next to nothing is left of it, that is noise: the four-tag one serves."""
    for inside in zip(*(layout.members(term) for term in terms), strict=True):
        values = [term.values[layout.variable][rows] for term, rows in zip(terms, inside, strict=True)]
        weights = [term.weight[rows] for term, rows in zip(terms, inside, strict=True)]
        net = Spectrum(np.concatenate(values), np.concatenate(weights)).without_deficit()
        yield net if net.total > _LEAST_LEFT * weights[0].sum() else Spectrum(values[0], weights[0])


def _require_background(layout: FitBins, backgrounds: Backgrounds, fixed: list[bool]) -> None:
    channel_of = layout.by_bin(list(range(len(layout.slots))))
    simulated = sum(np.maximum(layout.sums(one), 0) for one in backgrounds.simulated)
    for method, weight in backgrounds.weights.items():
        for empty in np.flatnonzero(layout.sums(backgrounds.three_tag, weight) + simulated <= 0)[:1]:
            slot, k = layout.slots[channel_of[empty]], empty - np.searchsorted(channel_of, channel_of[empty])
            raise UserError(
                f"{'fit.edges' if fixed[channel_of[empty]] else 'fit'}: {method} predicts no background in "
                f"the bin of {layout.variable} from {slot.edges[k]:.9g} to {slot.edges[k + 1]:.9g}"
                f"{f' of {slot.title}' if slot.title else ''}, so it cannot be fitted; use wider bins"
            )


def choose_layout(
    variable: Variable, signal: list[Sample], backgrounds: Backgrounds, years: list[YearName], fit: Fit, score: bool
) -> FitBins:
    """All methods share the bins. A ``score`` is signal-like at its high end; the first method sets its quantiles.

    ``signal`` is the terms of the net signal, the four-tag one first.
    """
    categories = list(fit.categories)
    layout, slots = FitBins(variable.name, variable.label, fit.categories, _slots(years, categories)), []
    choose = score_cuts if score else equal_signal_cuts
    bounded = score or variable.name in SCORES
    given = [fit.edges_for(categories[slot.category] if categories else "") for slot in layout.slots]
    parts = zip(layout.slots, given, _signal_spectra(signal, layout), _spectra(backgrounds, layout), strict=True)
    for slot, edges, of_signal, spectra in parts:
        if not min(one.total for one in spectra) > 0:
            key = f"fit.categories.{categories[slot.category]}" if categories else "fit"
            raise UserError(f"{key}: the channel {slot.title or slot.name} has no background in the SR")
        if edges is None:
            cuts = choose(of_signal, spectra, fit)
            slots.append(replace(slot, edges=_with_ends(cuts, variable, spectra[0].values, bounded)))
        else:
            slots.append(replace(slot, edges=np.array(edges)))
    layout = replace(layout, slots=tuple(slots))
    _require_background(layout, backgrounds, [edges is not None for edges in given])
    return layout
