"""The variables of a run, the sums of weights in their bins, and their histograms by source and region.

A ``Binning`` says which bin each event is in, and it alone sums weights into bins. A ``Variable`` makes one from its
edges, and the fit's ``FitBins`` make one from the edges of all their channels.
"""

from dataclasses import dataclass
from functools import cached_property

import hist
import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.histograms import CHANNEL_SCORE, HIGHEST_SCORE, Histogram
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.vbf import IS_VBF
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Sample

NO_BIN = -1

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
    CHANNEL_SCORE: Histogram(label="SvB score of the channel", bins=20, range=(0, 1)),
}
_OF_THE_VBF_JETS = {
    "m_jj": Histogram(label="VBF jets' mass [GeV]", bins=20, range=(0, 2000)),
    "delta_eta_jj": Histogram(label="VBF jets' |Δη|", bins=18, range=(0, 9)),
    "pt_j1": Histogram(label="Hardest VBF jet's pT [GeV]", bins=20, range=(0, 400)),
    "pt_j2": Histogram(label="Second VBF jet's pT [GeV]", bins=20, range=(0, 200)),
    "abs_eta_j": Histogram(label="VBF jets' largest |η|", bins=20, range=(0, 5)),
    "energy_j": Histogram(label="VBF jets' largest energy [GeV]", bins=20, range=(0, 2000)),
    "centrality_hh": Histogram(label="Centrality of HH", bins=20, range=(0, 1)),
    "pt_hhjj": Histogram(label="pT of all six jets [GeV]", bins=20, range=(0, 200)),
    IS_VBF: Histogram(label="In the VBF category", bins=2, range=(-0.5, 1.5)),
}
_BINS_OF_A_USER_VARIABLE = 30


def bin_index(edges: FloatArray, values: FloatArray) -> IntArray:
    """The bin of each value. A bin holds its lower edge, and values beyond the ends count in the end bins."""
    return np.searchsorted(edges[1:-1], values, side="right")


@dataclass(frozen=True)
class Binning:
    """Which of ``size`` bins each event of a sample is in: its ``index``, or ``NO_BIN``.

    Each bin is a range of the ``variable`` of that name. In a fit, the bins of several channels follow one another.
    """

    variable: str
    index: IntArray
    size: int

    @classmethod
    def of(cls, variable: "Variable", sample: Sample, inside: BoolArray) -> "Binning":
        """The events that are ``inside``, in the variable's bins. The others have no bin."""
        index = variable.bin_of(sample.values[variable.name])
        return cls(variable.name, np.where(inside, index, NO_BIN), variable.size)

    @cached_property
    def _binned_rows(self) -> IntArray:
        """The events that have a bin. They are found once, since every replica is summed in the same bins."""
        return np.flatnonzero(self.index >= 0)

    @cached_property
    def _bins_of_rows(self) -> IntArray:
        return self.index[self._binned_rows]

    def sums(self, weight: FloatArray) -> FloatArray:
        """The sum of the events' weights in each bin."""
        return np.bincount(self._bins_of_rows, weight.take(self._binned_rows), self.size).astype(float)


@dataclass(frozen=True)
class Variable:
    """An axis: the ``name`` under which a sample has its values, the ``label`` in figures, and the bins' ``edges``."""

    name: str
    label: str
    edges: FloatArray

    @property
    def size(self) -> int:
        """The number of bins."""
        return len(self.edges) - 1

    def bin_of(self, values: FloatArray) -> IntArray:
        """The bin of each value. Values beyond the ends count in the end bins."""
        return bin_index(self.edges, values)

    def binning(self, values: FloatArray) -> Binning:
        """The events that have these values, in this variable's bins."""
        return Binning(self.name, self.bin_of(values), self.size)

    def sums(self, values: FloatArray, weight: FloatArray) -> FloatArray:
        """The sum of the weights in each bin."""
        return self.binning(values).sums(weight)


def _bins_around(name: str, values: FloatArray) -> Histogram:
    """Bins that hold nearly all the values: one for each of a few integers, or else bins between round numbers."""
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = np.quantile(values, [0.001, 0.999], method="nearest").tolist()
    are_integers = (values == np.rint(values)).all()
    if are_integers and high - low < _BINS_OF_A_USER_VARIABLE:
        return Histogram(label=name, bins=round(high - low) + 1, range=(low - 0.5, high + 0.5))
    step = 10 ** np.floor(np.log10((high - low) / 3 or 1))
    round_low = step * np.floor(low / step)
    round_high = step * (np.floor(high / step) + 1)
    return Histogram(label=name, bins=_BINS_OF_A_USER_VARIABLE, range=(round_low, round_high))


def _default_settings(name: str, values: FloatArray, given: Histogram, config: Config) -> Histogram:
    """What stands in for the settings that the config has not ``given``."""
    if name in config.vbf_variables:
        return _OF_THE_VBF_JETS[name]
    if name in _BUILT_IN and not given.branch and name not in config.table_variables:
        return _BUILT_IN[name]
    if given.range or given.edges or not len(values):
        return Histogram(label=name, bins=_BINS_OF_A_USER_VARIABLE)
    return _bins_around(name, values)


def _edges(settings: Histogram) -> FloatArray:
    if settings.edges:
        return np.array(settings.edges)
    low, high = settings.range or (0, 1)
    return np.linspace(low, high, (settings.bins or 1) + 1)


def _variable(name: str, values: FloatArray, config: Config) -> Variable:
    given = config.histograms.get(name, Histogram())
    defaults = _default_settings(name, values, given, config)
    settings = defaults.model_copy(update=given.model_dump(exclude_none=True))
    return Variable(name, settings.label or name, _edges(settings))


def variables(config: Config, sample: Sample) -> dict[str, Variable]:
    """The variables that the run has values for, by name.

    ``sample`` is the three-tag data, so that no range depends on a four-tag event.
    """
    names = dict.fromkeys(
        [*config.table_variables, *_BUILT_IN, *config.vbf_variables, *config.histograms, *sample.plugin_variables]
    )
    return {name: _variable(name, sample.values[name], config) for name in names if name in sample.values}


def empty_histogram(variable: Variable, sources: list[str]) -> hist.Hist:
    """A histogram with nothing in it, whose axes are the source, the region and the variable."""
    return hist.Hist(
        hist.axis.StrCategory(sources, name="source", overflow=False),
        hist.axis.StrCategory(list(REGIONS), name="region", overflow=False),
        hist.axis.Variable(variable.edges, name=variable.name, label=variable.label),
        storage=hist.storage.Weight(),
    )


def _values_to_fill(variable: Variable, sample: Sample) -> FloatArray:
    """The sample's values. A score of exactly 1 is lowered, as it belongs in the last bin and not in the overflow."""
    values = sample.values[variable.name]
    if variable.name in (*SCORES, HIGHEST_SCORE, CHANNEL_SCORE):
        return np.minimum(values, np.nextafter(1.0, 0.0))
    return values


def _rows_in(sample: Sample, region_code: int, year: int | None) -> IntArray:
    inside = sample.region == region_code
    if year is not None:
        inside &= sample.year == year
    return np.flatnonzero(inside)


def fill(
    variable: Variable, samples: dict[str, Sample], weights: dict[str, FloatArray], year: int | None = None
) -> hist.Hist:
    """The histogram of a variable by source and region, for one ``year`` or for all.

    The sources are the samples, and then the background models, whose ``weights`` go with the three-tag events.
    """
    histogram = empty_histogram(variable, [*samples, *weights])
    for name, sample in samples.items():
        values = _values_to_fill(variable, sample)
        weights_by_source = {name: sample.weight}
        if name == "three_tag":
            weights_by_source |= weights
        for region, code in REGIONS.items():
            rows = _rows_in(sample, code, year)
            for source, weight in weights_by_source.items():
                histogram.fill(source, region, values[rows], weight=weight[rows])
    return histogram
