"""The channels and bins that suit a signal and its backgrounds, and the refusal of those with no background."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.edges import equal_signal_cuts, score_cuts
from hh4b_coffea.analysis.fit.bins.layout import ChannelBins, FitBins, YearName, category_of
from hh4b_coffea.analysis.fit.bins.spectrum import Spectrum
from hh4b_coffea.analysis.fit.names import safe_names
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.config.histograms import SVB_SCORE
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.sample import Sample

# A net signal that is a smaller share than this of the four-tag one is mostly noise.
_LEAST_NET_SHARE = 0.2


class Backgrounds(NamedTuple):
    """The ``three_tag`` events with each method's ``weights`` for them, and the ``simulated`` four-tag backgrounds."""

    three_tag: Sample
    weights: dict[str, FloatArray]
    simulated: list[Sample]


class _ChannelEvents(NamedTuple):
    """The events of one sample in one channel: their ``values`` of the fit's variable, and their ``weight``."""

    values: FloatArray
    weight: FloatArray


def require_filled_categories(backgrounds: list[Sample], fit: Fit, year_names: list[str]) -> None:
    """Refuse a category that has no background in some year, so that a run fails before its long work.

    A cut on a score can be judged only after that work, so then nothing is checked here.
    """
    if any(name not in backgrounds[0].values for name in fit.cut_on):
        return
    for category, name in enumerate(fit.categories):
        filled_years: set[int] = set()
        for sample in backgrounds:
            in_category = category_of(sample, fit.categories) == category
            filled_years.update(np.unique(sample.year[in_category]).tolist())
        for year, year_name in enumerate(year_names):
            if year not in filled_years:
                channel = titled("the channel", year_name)
                raise UserError(f"fit.categories.{name}: {channel} has no background in the SR")


def _joined(separator: str, *words: str) -> str:
    return separator.join(word for word in words if word)


def _channels_without_edges(years: list[YearName], fit: Fit) -> tuple[ChannelBins, ...]:
    """A channel for each year and category, sorted by name as pyhf sorts them."""
    channels = []
    for year_place, year in enumerate(years):
        for category_place, category in enumerate(list(fit.categories) or [""]):
            name = _joined("_", fit.prefix, "SR", year.label, category)
            title = _joined(", ", year.name, category)
            channels.append(ChannelBins(name, title, year_place, category_place, edges=np.zeros(0)))
    names = safe_names([channel.name for channel in channels])
    renamed = [replace(channel, name=name) for channel, name in zip(channels, names, strict=True)]
    return tuple(sorted(renamed, key=lambda channel: channel.name))


def layout_with_edges(variable: str, edges: Mapping[str, list[float]], years: list[YearName], fit: Fit) -> FitBins:
    """The bins that an earlier run has chosen. ``edges`` are by the names of its channels."""
    channels = _channels_without_edges(years, fit)
    with_edges = tuple(replace(channel, edges=np.array(edges[channel.name])) for channel in channels)
    return FitBins(variable, variable, fit.categories, with_edges)


def _split(layout: FitBins, sample: Sample, weight: FloatArray) -> dict[str, _ChannelEvents]:
    """The sample's events with this weight, by the name of their channel."""
    values = sample.values[layout.variable]
    channel_places = layout.channel_of(sample)
    events = {}
    for place, channel in enumerate(layout.channels):
        inside = channel_places == place
        events[channel.name] = _ChannelEvents(values[inside], weight[inside])
    return events


def _spectrum_of(parts: list[_ChannelEvents]) -> Spectrum:
    values = np.concatenate([part.values for part in parts])
    weight = np.concatenate([part.weight for part in parts])
    return Spectrum(values, weight)


def _signal_spectrum(terms: list[_ChannelEvents]) -> Spectrum:
    """That of the net signal. Where next to nothing is left of it, that is noise, and the four-tag term serves."""
    four_tag = terms[0]
    net = _spectrum_of(terms).without_deficit()
    if net.total > _LEAST_NET_SHARE * four_tag.weight.sum():
        return net
    return Spectrum(four_tag.values, four_tag.weight)


def _is_signal_score(variable: Variable) -> bool:
    """Whether it is an SvB score, whose high end is signal-like."""
    return variable.name == SVB_SCORE or variable.name.startswith(f"{SVB_SCORE}_")


def _chosen_edges(
    variable: Variable, signal: Spectrum, backgrounds: list[Spectrum], fit: Fit, thin: bool
) -> FloatArray:
    """All the edges of one channel. The end bins are open, so the two outer edges are only for show."""
    if _is_signal_score(variable):
        cuts = score_cuts(signal, backgrounds, fit, thin)
    else:
        cuts = equal_signal_cuts(signal, backgrounds, fit)

    values = backgrounds[0].values
    low = min(variable.edges[0], values.min())
    high = max(variable.edges[-1], np.nextafter(values.max(), np.inf))
    is_a_probability = _is_signal_score(variable) or variable.name in SCORES
    if is_a_probability and values.max() <= 1 and cuts.max(initial=0) < 1:
        high = 1.0
    return np.array([low, *cuts, high])


def _category_name(channel: ChannelBins, fit: Fit) -> str:
    return list(fit.categories)[channel.category] if fit.categories else ""


def _given_edges(channel: ChannelBins, fit: Fit) -> list[float] | None:
    return fit.edges_for(_category_name(channel, fit))


def _require_background_in_channel(channel: ChannelBins, backgrounds: list[Spectrum], fit: Fit) -> None:
    if not min(background.total for background in backgrounds) > 0:
        key = f"fit.categories.{_category_name(channel, fit)}" if fit.categories else "fit"
        raise UserError(f"{key}: the channel {channel.title or channel.name} has no background in the SR")


def _empty_bin_error(method: str, variable: str, channel: ChannelBins, number: int, fit: Fit) -> UserError:
    key = "fit" if _given_edges(channel, fit) is None else "fit.edges"
    of_the_channel = f" of {channel.title}" if channel.title else ""
    return UserError(
        f"{key}: {method} predicts no background in the bin of {variable} from {channel.edges[number]:.9g} to "
        f"{channel.edges[number + 1]:.9g}{of_the_channel}, so it cannot be fitted; use wider bins"
    )


def _require_background_in_every_bin(layout: FitBins, backgrounds: Backgrounds, fit: Fit) -> None:
    bins = [(channel, number) for channel in layout.channels for number in range(channel.size)]
    simulated = sum(np.maximum(layout.sums(sample), 0) for sample in backgrounds.simulated)
    for method, weight in backgrounds.weights.items():
        predicted = layout.sums(backgrounds.three_tag, weight) + simulated
        for (channel, number), events in zip(bins, predicted, strict=True):
            if events <= 0:
                raise _empty_bin_error(method, layout.variable, channel, number, fit)


def choose_layout(
    variable: Variable,
    signal: list[Sample],
    backgrounds: Backgrounds,
    years: list[YearName],
    fit: Fit,
    thin: bool = False,
) -> FitBins:
    """The bins of a fit in this variable, which all methods share. In a score, the first method sets their quantiles.

    ``signal`` has the terms of the net signal, the four-tag one first. See ``score_cuts`` for ``thin``.
    """
    unbinned = FitBins(variable.name, variable.label, fit.categories, _channels_without_edges(years, fit))
    signal_terms = [_split(unbinned, term, term.weight) for term in signal]
    simulated = [_split(unbinned, sample, sample.weight) for sample in backgrounds.simulated]
    multijet_by_method = [_split(unbinned, backgrounds.three_tag, weight) for weight in backgrounds.weights.values()]

    def edges_of(channel: ChannelBins) -> FloatArray:
        simulated_here = [background[channel.name] for background in simulated]
        spectra = [_spectrum_of([multijet[channel.name], *simulated_here]) for multijet in multijet_by_method]
        _require_background_in_channel(channel, spectra, fit)
        given = _given_edges(channel, fit)
        if given is not None:
            return np.array(given)
        net_signal = _signal_spectrum([term[channel.name] for term in signal_terms])
        return _chosen_edges(variable, net_signal, spectra, fit, thin)

    channels = tuple(replace(channel, edges=edges_of(channel)) for channel in unbinned.channels)
    layout = replace(unbinned, channels=channels)
    _require_background_in_every_bin(layout, backgrounds, fit)
    return layout
