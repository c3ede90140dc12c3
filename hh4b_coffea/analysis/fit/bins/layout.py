"""Which bin of which channel each event falls in. There is a channel for each year and category."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.histograms import NO_BIN, Binning, bin_index
from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.config.cuts import Cut, first_passed
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


class YearName(NamedTuple):
    """A year's ``name`` in the config, and as a ``label`` that a card can hold. Both are empty without years."""

    name: str
    label: str

    @classmethod
    def all_of(cls, config: Config) -> list["YearName"]:
        """In the config's order."""
        return list(map(cls, config.year_names, config.year_labels))


@dataclass(frozen=True)
class ChannelBins:
    """One channel's events and bins.

    ``name`` is for the cards, and ``title`` for a reader. ``year`` and ``category`` are places in the config.
    """

    name: str
    title: str
    year: int
    category: int
    edges: FloatArray

    @property
    def size(self) -> int:
        """The number of bins."""
        return len(self.edges) - 1


def category_of(sample: Sample, categories: Mapping[str, Mapping[str, Cut]]) -> IntArray:
    """The first category whose cuts each SR event passes, or −1. With no categories, all the SR is in one."""
    return np.where(sample.in_sr, first_passed(sample.values, categories), -1)


@dataclass(frozen=True)
class FitBins:
    """The bins of a fit in the ``variable`` of this name and ``label``.

    ``channels`` are the channels, in pyhf's order. Their bins are numbered through, one channel after another.
    ``categories`` has the cuts of each category, by its name.
    """

    variable: str
    label: str
    categories: dict[str, dict[str, Cut]]
    channels: tuple[ChannelBins, ...]

    @property
    def size(self) -> int:
        """The number of bins in all channels."""
        return sum(channel.size for channel in self.channels)

    @property
    def spans(self) -> list[slice]:
        """The place of each channel's bins among those of all."""
        ends = np.cumsum([0, *(channel.size for channel in self.channels)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def year_of_bin(self) -> IntArray:
        """For each bin, the place of its year in the config."""
        years = [channel.year for channel in self.channels]
        return np.repeat(years, [channel.size for channel in self.channels])

    @property
    def category_of_bin(self) -> IntArray:
        """For each bin, the place of its category among the ``categories``."""
        places = [channel.category for channel in self.channels]
        return np.repeat(places, [channel.size for channel in self.channels])

    def channel_of(self, sample: Sample) -> IntArray:
        """Each event's place among the channels, or −1."""
        category = category_of(sample, self.categories)
        places = np.full(len(sample.weight), -1)
        for place, channel in enumerate(self.channels):
            places[(sample.year == channel.year) & (category == channel.category)] = place
        return places

    def bin_of(self, sample: Sample) -> IntArray:
        """Each event's place among the bins of all channels, or ``NO_BIN``."""
        values = sample.values[self.variable]
        channel_places = self.channel_of(sample)
        index = np.full(len(sample.weight), NO_BIN)
        first_bin = 0
        for place, channel in enumerate(self.channels):
            inside = channel_places == place
            index[inside] = first_bin + bin_index(channel.edges, values[inside])
            first_bin += channel.size
        return index

    def binning(self, sample: Sample) -> Binning:
        """The sample's events in these bins."""
        return Binning(self.variable, self.bin_of(sample), self.size)

    def sums(self, sample: Sample, weight: FloatArray | None = None) -> FloatArray:
        """The sum in each bin of the sample's weights, or of another ``weight`` for each of its events."""
        return self.binning(sample).sums(sample.weight if weight is None else weight)
