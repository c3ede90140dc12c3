"""Histograms of every variable, by source and region."""

from dataclasses import dataclass
from functools import cached_property

import hist
import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.histograms import HIGHEST_SCORE, Histogram
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Sample

_BUILT_IN = {
    "m_hh": Histogram(label="m_HH [GeV]", bins=30, range=(250, 1000)),
    "m_lead": Histogram(label="Leading dijet mass [GeV]", bins=28, range=(90, 160)),
    "m_subl": Histogram(label="Subleading dijet mass [GeV]", bins=28, range=(90, 160)),
    "delta_r_close": Histogram(label="ΔR close", bins=30, range=(0, 3)),
    "delta_r_other": Histogram(label="ΔR other", bins=30, range=(0, 6)),
    "n_jets": Histogram(label="Selected jets", bins=5, range=(3.5, 8.5)),
    "fvt": Histogram(label="FvT score", bins=100, range=(0, 1)),
    "svb": Histogram(label="SvB score", bins=20, range=(0, 1)),
    HIGHEST_SCORE: Histogram(label="Highest SvB score", bins=20, range=(0, 1)),
}


@dataclass(frozen=True)
class Variable:
    name: str
    label: str
    edges: FloatArray

    def bin_of(self, values: FloatArray) -> IntArray:
        """Values beyond the ends count in the end bins."""
        return np.searchsorted(self.edges[1:-1], values, side="right")

    def sums(self, values: FloatArray, weight: FloatArray) -> FloatArray:
        return np.bincount(self.bin_of(values), weight, minlength=len(self.edges) - 1).astype(float)


@dataclass(frozen=True)
class Binning:
    """A bin for each event of a sample, or −1. Bins may span channels, and each is a range of ``variable``."""

    variable: str
    index: IntArray
    size: int

    @classmethod
    def of(cls, variable: Variable, sample: Sample, inside: BoolArray) -> "Binning":
        index = np.where(inside, variable.bin_of(sample.values[variable.name]), -1)
        return cls(variable.name, index, len(variable.edges) - 1)

    @cached_property
    def _inside(self) -> tuple[IntArray, IntArray]:
        """The events that have a bin, and those bins."""
        rows = np.flatnonzero(self.index >= 0)
        return rows, self.index[rows]

    def sums(self, weight: FloatArray) -> FloatArray:
        rows, index = self._inside
        return np.bincount(index, weight.take(rows), self.size).astype(float)


def _suited(name: str, values: FloatArray, own: Histogram) -> Histogram:
    """For a user's variable. Unless it is given, the range holds nearly all the values, with a bin to each integer."""
    if own.range or own.edges or not len(values):
        return Histogram(label=name, bins=30)
    low, high = np.quantile(values, [0.001, 0.999], method="nearest").tolist()
    if high - low < 30 and (values == np.rint(values)).all():
        return Histogram(label=name, bins=round(high - low) + 1, range=(low - 0.5, high + 0.5))
    step = 10 ** np.floor(np.log10((high - low) / 3 or 1))
    return Histogram(label=name, bins=30, range=(step * np.floor(low / step), step * (np.floor(high / step) + 1)))


def variables(config: Config, sample: Sample) -> dict[str, Variable]:
    """Those that the run has values for. ``sample`` is the three-tag data, so no range depends on a four-tag event."""
    found = {}
    for name in dict.fromkeys([*_BUILT_IN, *config.histograms, *sample.own_variables]):
        if name in sample.values:
            own = config.histograms.get(name, Histogram())
            usual = _BUILT_IN[name] if name in _BUILT_IN and not own.branch else _suited(name, sample.values[name], own)
            spec = usual.model_copy(update=own.model_dump(exclude_none=True))
            low, high = spec.range or (0, 1)
            edges = np.array(spec.edges) if spec.edges else np.linspace(low, high, (spec.bins or 1) + 1)
            found[name] = Variable(name, spec.label or name, edges)
    return found


def empty_histogram(variable: Variable, sources: list[str]) -> hist.Hist:
    return hist.Hist(
        hist.axis.StrCategory(sources, name="source", overflow=False),
        hist.axis.StrCategory(list(REGIONS), name="region", overflow=False),
        hist.axis.Variable(variable.edges, name=variable.name, label=variable.label),
        storage=hist.storage.Weight(),
    )


def fill(
    variable: Variable, samples: dict[str, Sample], weights: dict[str, FloatArray], year: int | None = None
) -> hist.Hist:
    """The sources are the samples, then the models, whose ``weights`` go with the three-tag events."""
    histogram = empty_histogram(variable, [*samples, *weights])
    for name, sample in samples.items():
        values = sample.values[variable.name]
        if variable.name in (*SCORES, HIGHEST_SCORE):  # A score of exactly 1 belongs in the last bin, not the overflow.
            values = np.minimum(values, np.nextafter(1.0, 0.0))
        sources = {name: sample.weight} | (weights if name == "three_tag" else {})
        for region, code in REGIONS.items():
            rows = np.flatnonzero((sample.region == code) & (True if year is None else sample.year == year))
            for source, weight in sources.items():
                histogram.fill(source, region, values[rows], weight=weight[rows])
    return histogram
