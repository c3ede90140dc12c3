"""The global p-value of a mass scan: how often the background alone gives so large an excess at any hypothesis.

The hypotheses have different bins of the same events. So a toy draws events, and every hypothesis bins that same toy.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.stats.ensembles import Ensemble
from hh4b_coffea.stats.likelihood import Data, Likelihood
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.toys import ToySettings
from hh4b_coffea.work.tasks import Pool

USUAL_TOYS = 1000
_STREAM, _CELLS_AT_ONCE = 5000, 5_000_000


class BinnedBackground(NamedTuple):
    """The ``weight`` of each background event of the SR, and for each hypothesis its bin, or −1."""

    weight: FloatArray
    bins: Sequence[IntArray]


@dataclass(frozen=True)
class GlobalTest:
    """Of so many ``toys``, those ``as_large`` had an excess at least as large as the data's largest."""

    toys: int
    as_large: int
    hypotheses: int

    def p_value(self, local_p: float) -> float:
        """Beyond the toys' reach it is the most that so many hypotheses can make of the local one."""
        return max(local_p, min((self.as_large + 1) / (self.toys + 1), self.hypotheses * local_p))


class _Cells(NamedTuple):
    """Events that share all their bins, with their Σ w and Σ w². ``to_bins`` adds cells up into every model's bins."""

    expected: FloatArray
    variance: FloatArray
    to_bins: sparse.csr_matrix

    @classmethod
    def of(cls, background: BinnedBackground, sizes: list[int]) -> "_Cells":
        kept = background.weight > 0
        weight, cell = background.weight[kept], np.zeros(kept.sum(), np.int64)
        for bins, size in zip(background.bins, sizes, strict=True):
            _, first, cell = np.unique(cell * (size + 1) + bins[kept] + 1, return_index=True, return_inverse=True)
        parts = []
        for bins, size in zip(background.bins, sizes, strict=True):
            own = bins[kept][first]
            inside = np.flatnonzero(own >= 0)
            parts.append(sparse.csr_matrix((np.ones(len(inside), np.float32), (own[inside], inside)), (size, len(own))))
        return cls(
            np.bincount(cell, weight).astype(float),
            np.bincount(cell, weight**2).astype(float),
            sparse.vstack(parts, "csr"),
        )

    def draw(self, settings: ToySettings) -> Iterator[FloatArray]:
        """Blocks of (2, toys, bins): the data's counts, and the template's own fluctuation in standard deviations."""
        rng, step = np.random.default_rng([settings.seed, _STREAM]), 1 + _CELLS_AT_ONCE // len(self.expected)
        error, width = np.sqrt(self.to_bins @ self.variance), np.sqrt(self.variance, dtype=np.float32)[:, None]
        for first in range(0, settings.toys, step):
            shape = len(self.expected), min(step, settings.toys - first)
            counts = rng.poisson(self.expected[:, None], shape).astype(np.float32)
            noise = (self.to_bins @ (width * rng.standard_normal(shape, np.float32))).T
            yield np.array([(self.to_bins @ counts).T, noise / np.where(error > 0, error, 1)], float)


class _HypothesisToys(NamedTuple):
    """``mean`` is that of the ``counts``. It is above the model's where events of negative weight were left out."""

    model: FitModel
    counts: FloatArray
    noise: FloatArray
    mean: FloatArray


def _discoveries(seed: int, toys: _HypothesisToys) -> FloatArray:
    """q₀ of the data, and then of each toy. A parameter has the same random centre in every model that has it."""
    likelihood, size = Likelihood(toys.model), len(toys.counts)
    centres = np.tile(likelihood.data.centres, (size, 1))
    for k in np.flatnonzero(np.isfinite(likelihood.widths)).tolist():
        rng = np.random.default_rng([seed, _STREAM, zlib.crc32(likelihood.names[k].encode())])
        centres[:, k] += likelihood.widths[k] * rng.standard_normal(size)
    for b, k in likelihood.background_terms.items():
        centres[:, k] = toys.mean[b] / toys.model.background[b] + likelihood.widths[k] * toys.noise[:, b]
    data = Data(np.vstack([likelihood.data.counts, toys.counts]), np.vstack([likelihood.data.centres, centres]))
    return Ensemble(likelihood).discovery(data, likelihood.start())


def discoveries(models: list[FitModel], background: BinnedBackground, settings: ToySettings, pool: Pool) -> FloatArray:
    """(hypotheses, 1 + toys): q₀ of the data, and then of each toy."""
    sizes = [len(model.background) for model in models]
    cells, ends = _Cells.of(background, sizes), np.cumsum(sizes)[:-1]
    counts, noise = np.concatenate(list(cells.draw(settings)), axis=1)
    parts = (
        np.split(counts, ends, axis=1),
        np.split(noise, ends, axis=1),
        np.split(cells.to_bins @ cells.expected, ends),
    )
    return np.array(list(pool.map(_discoveries, settings.seed, list(map(_HypothesisToys, models, *parts)))))


def global_test(models: list[FitModel], background: BinnedBackground, settings: ToySettings, pool: Pool) -> GlobalTest:
    observed, *largest = discoveries(models, background, settings, pool).max(axis=0)
    return GlobalTest(settings.toys, int((np.array(largest) >= observed).sum()), len(models))


def local_p_value(significance: float) -> float:
    return float(ndtr(-significance))
