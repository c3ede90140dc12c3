"""The energy mover's distance W between events with jets, which is the paper's ``Metric``.

Four jets have kernels of their own, which are far faster than those for any number.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.transport.emd_search import BoundedSearch
from hh4b_coffea.background.transport.kernels import emd
from hh4b_coffea.background.transport.metric import PartnerSearch
from hh4b_coffea.background.transport.plain_search import search_of_jets
from hh4b_coffea.background.transport.scans import any_jets


def _thrust_angle(pt: FloatArray, phi: FloatArray) -> FloatArray:
    """(events, 1): the φ of the transverse thrust axis."""
    # Of all the ways to add up the jets' transverse momenta, the longest lies along that axis.
    signs = np.array([(1, *rest) for rest in product((1, -1), repeat=pt.shape[1] - 1)], dtype=float)
    sums = np.einsum("nj,sj->ns", pt * np.exp(1j * phi), signs)
    lengths = np.abs(sums)
    # Of axes that tie, take the first in the jets' order, not the one that rounding favours after some rotation.
    longest = (lengths >= (1 - 1e-12) * lengths.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.angle(np.take_along_axis(sums, longest[:, None], axis=1))


def align(jets: FloatArray) -> FloatArray:
    """Put events in the frame where W compares them: Σ p_z ≥ 0 and the transverse thrust axis at φ = 0.

    Returns (n, 3 k + 1): the k jets' pT in falling order, their η, their φ in [−π, π], and Σ pT.
    """
    order = np.lexsort((jets[..., 2], jets[..., 1], np.abs(jets[..., 1]), -jets[..., 0]), axis=1)
    pt, eta, phi = np.take_along_axis(jets[..., :3], order[..., None], axis=1).transpose(2, 0, 1)
    sum_pz = (pt * np.sinh(eta)).sum(axis=1, keepdims=True)
    eta = np.where(sum_pz < 0, -eta, eta)
    phi = np.remainder(phi - _thrust_angle(pt, phi) + np.pi, 2 * np.pi) - np.pi
    return np.ascontiguousarray(np.column_stack([pt, eta, phi, pt.sum(axis=1)]))


def _have_four_jets(x: FloatArray, y: FloatArray) -> bool:
    return x.shape[1] == y.shape[1] == emd.TOTAL + 1


@dataclass(frozen=True)
class EnergyMovers:
    """The distance with this ``radius`` R. Its points are those of ``align``, and ``Metric`` explains its methods."""

    radius: float

    def points(self, events: Events) -> FloatArray:
        return align(events.jets)

    def sizes(self, points: FloatArray) -> FloatArray:
        """Σ pT."""
        return points[:, -1]

    def paired(self, x: FloatArray, y: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
        distances = np.empty(len(rows))
        kernel = emd.paired_distances if _have_four_jets(x, y) else any_jets.paired_distances
        kernel(x, y, rows.astype(np.int64), columns.astype(np.int64), self.radius, distances)
        return distances

    def search(self, x: FloatArray, y: FloatArray) -> PartnerSearch:
        return BoundedSearch(x, y, self.radius) if _have_four_jets(x, y) else search_of_jets(x, y, self.radius)

    def least_scale(self, x: FloatArray, y: FloatArray) -> float:
        return float(1e-3 * (1 + 1 / self.radius) * (self.sizes(x).mean() + self.sizes(y).mean()))


def energyflow_distances(x: FloatArray, y: FloatArray, radius: float, workers: int) -> FloatArray:
    """All the distances between two sets of aligned events by the energyflow library, as a cross-check."""
    try:
        from energyflow.emd import emds
    except ImportError as error:
        raise ImportError('backend="energyflow" needs the extra: pip install ".[energyflow]"') from error

    def particles(events: FloatArray, sign: int = 1, shift: float = 0.0) -> list[Any]:
        """The events as energyflow takes them, with φ → shift + sign × φ."""
        pt, eta, phi = events[:, :-1].reshape(len(events), 3, -1).transpose(1, 0, 2)
        return list(np.stack([pt, eta, np.remainder(shift + sign * phi, 2 * np.pi)], axis=2))

    best = np.full((len(x), len(y)), np.inf)
    if not best.size:
        return best
    for sign, shift in product((1, -1), (0.0, np.pi)):
        distances = emds(particles(x, sign, shift), particles(y), R=radius, periodic_phi=True, n_jobs=workers)
        best = np.minimum(best, distances)
    return best
