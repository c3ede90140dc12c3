"""The global p-value of a scan: how often the background alone gives so large an excess at any of its hypotheses.

The hypotheses have different bins of the same events. So a toy draws events, and every hypothesis bins that same toy.
The toys are drawn about the fits with no signal, as those of a single hypothesis are.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.stats.best_fit import null_fit
from hh4b_coffea.stats.likelihood.binned import Data, Likelihood
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.toys.cls import ToySettings
from hh4b_coffea.stats.toys.ensembles import Ensemble
from hh4b_coffea.work.tasks import Pool

USUAL_TOYS = 1000
_RANDOM_STREAM = 5000
_CELLS_AT_ONCE = 5_000_000


class BinnedBackground(NamedTuple):
    """The ``weight`` of each background event, and in ``bins`` an array for each hypothesis: the event's bin, or −1."""

    weight: FloatArray
    bins: Sequence[IntArray]


@dataclass(frozen=True)
class GlobalTest:
    """Of so many ``toys``, those ``as_large`` had an excess at least as large as the data's largest.

    ``hypotheses`` counts the places where one was looked for.
    """

    toys: int
    as_large: int
    hypotheses: int

    def p_value(self, local_p: float) -> float:
        """The global p-value. Beyond the toys' reach, it is the most that so many trials can make of the local one."""
        from_toys = (self.as_large + 1) / (self.toys + 1)
        return max(local_p, from_toys if self.as_large else min(from_toys, self.hypotheses * local_p))


class _BinnedToys(NamedTuple):
    """Toys as (toys, bins): the data's ``counts``, and the template's own fluctuation, ``noise``, in units of σ."""

    counts: FloatArray
    noise: FloatArray


def _summing_matrix(bin_of_cell: IntArray, bins: int) -> sparse.csr_matrix:
    """The (bins, cells) matrix that adds cells up into one hypothesis's bins."""
    cells = np.flatnonzero(bin_of_cell >= 0)
    ones = np.ones(len(cells), np.float32)
    return sparse.csr_matrix((ones, (bin_of_cell[cells], cells)), (bins, len(bin_of_cell)))


class _Cells(NamedTuple):
    """The groups of events that share all their bins. A toy need only draw a count for each.

    ``expected`` is each cell's Σ w, and ``variance`` its Σ w². ``to_bins`` adds cells up into the bins of all
    hypotheses, one after another.
    """

    expected: FloatArray
    variance: FloatArray
    to_bins: sparse.csr_matrix

    @classmethod
    def of(cls, background: BinnedBackground, sizes: list[int]) -> "_Cells":
        """The cells of the events of positive weight, for hypotheses with these numbers of bins."""
        kept = background.weight > 0
        weight = background.weight[kept]
        # Each hypothesis in turn splits the cells so far by its own bins.
        cell = np.zeros(len(weight), np.int64)
        for bins, size in zip(background.bins, sizes, strict=True):
            cell_and_bin = cell * (size + 1) + bins[kept] + 1
            _, first_event, cell = np.unique(cell_and_bin, return_index=True, return_inverse=True)
        matrices = [
            _summing_matrix(bins[kept][first_event], size) for bins, size in zip(background.bins, sizes, strict=True)
        ]
        return cls(
            expected=np.bincount(cell, weight).astype(float),
            variance=np.bincount(cell, weight**2).astype(float),
            to_bins=sparse.vstack(matrices, "csr"),
        )

    def draw(self, settings: ToySettings) -> _BinnedToys:
        """Toys in the bins of all hypotheses. They are drawn in blocks, to bound the memory that the cells take."""
        rng = np.random.default_rng([settings.seed, _RANDOM_STREAM])
        cells = len(self.expected)
        cell_error = np.sqrt(self.variance, dtype=np.float32)[:, None]
        bin_error = np.sqrt(self.to_bins @ self.variance)
        noise_unit = np.where(bin_error > 0, bin_error, 1)

        counts = np.empty((settings.toys, len(bin_error)))
        noise = np.empty_like(counts)
        block_size = 1 + _CELLS_AT_ONCE // cells
        for first in range(0, settings.toys, block_size):
            block = slice(first, min(first + block_size, settings.toys))
            shape = (cells, block.stop - block.start)
            cell_counts = rng.poisson(self.expected[:, None], shape).astype(np.float32)
            cell_noise = cell_error * rng.standard_normal(shape, np.float32)
            counts[block] = (self.to_bins @ cell_counts).T
            noise[block] = (self.to_bins @ cell_noise).T / noise_unit
        return _BinnedToys(counts, noise)


class _HypothesisToys(NamedTuple):
    """One hypothesis's ``model``, and the toys' ``counts`` and ``noise`` in its bins.

    ``null`` is the point of its fit with no signal. ``mean`` is that of the counts, which is close to that fit's.
    """

    model: FitModel
    null: FloatArray
    counts: FloatArray
    noise: FloatArray
    mean: FloatArray


def _random_centres(likelihood: Likelihood, seed: int, toys: _HypothesisToys) -> FloatArray:
    """The centre of each constraint in each toy. A parameter has the same ones in every model that has it."""
    parameters = likelihood.parameters
    count = len(toys.counts)
    truth = parameters.values(toys.null)
    centres = np.tile(truth, (count, 1))
    for name in parameters.constrained:
        place = parameters.place(name)
        rng = np.random.default_rng([seed, _RANDOM_STREAM, zlib.crc32(name.encode())])
        centres[:, place] += parameters.widths[place] * rng.standard_normal(count)
    # The templates of all hypotheses are made of the same events, so their bins fluctuate together.
    # Each γ also takes up what the common toys differ from this fit by, so that this model is true of them.
    background = likelihood.expected(toys.null)
    for bin_number, place in parameters.background_gammas.items():
        mean_gamma = truth[place] * toys.mean[bin_number] / background[bin_number]
        centres[:, place] = mean_gamma + parameters.widths[place] * toys.noise[:, bin_number]
    return centres


def _discoveries_of_one(seed: int, toys: _HypothesisToys) -> FloatArray:
    """One hypothesis's q₀ in the data, and then in each toy."""
    likelihood = Likelihood(toys.model)
    pseudo_data = Data(toys.counts, _random_centres(likelihood, seed, toys))
    return Ensemble(likelihood).discovery(likelihood.data.followed_by(pseudo_data), likelihood.parameters.nominal())


def _after_the_fits(background: BinnedBackground, changes: list[FloatArray]) -> BinnedBackground:
    """The events, each scaled by the mean of its bins' ``changes``. Those are the counts after a fit over before it."""
    total = np.zeros(len(background.weight))
    for bins, change in zip(background.bins, changes, strict=True):
        total += np.where(bins >= 0, change[bins], 1)
    return background._replace(weight=background.weight * total / len(changes))


def discoveries(models: list[FitModel], background: BinnedBackground, settings: ToySettings, pool: Pool) -> FloatArray:
    """Each hypothesis's q₀ in the data, and then in each toy: (hypotheses, 1 + toys)."""
    sizes = [len(model.background) for model in models]
    nulls = []
    changes: list[FloatArray] = []
    for model in models:
        likelihood = Likelihood(model)
        nulls.append(null_fit(likelihood).point)
        changes.append(likelihood.expected(nulls[-1]) / model.background)
    cells = _Cells.of(_after_the_fits(background, changes), sizes)
    counts, noise = cells.draw(settings)
    mean = cells.to_bins @ cells.expected
    tasks = []
    first_bin = 0
    for model, null, size in zip(models, nulls, sizes, strict=True):
        bins = slice(first_bin, first_bin + size)
        tasks.append(_HypothesisToys(model, null, counts[:, bins], noise[:, bins], mean[bins]))
        first_bin += size
    return np.array(list(pool.map(_discoveries_of_one, settings.seed, tasks)))


def global_test(models: list[FitModel], background: BinnedBackground, settings: ToySettings, pool: Pool) -> GlobalTest:
    """Count the toys of the background whose largest excess, in any of these models, is as large as the data's."""
    largest = discoveries(models, background, settings, pool).max(axis=0)
    in_the_data = largest[0]
    as_large = int((largest[1:] >= in_the_data).sum())
    return GlobalTest(settings.toys, as_large, len(models))


def local_p_value(significance: float) -> float:
    """The one-sided p-value of an excess of so many standard deviations."""
    return float(ndtr(-significance))
