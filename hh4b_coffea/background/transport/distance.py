"""The distance W between four-jet events."""

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.transport.kernels import emd
from hh4b_coffea.work.tasks import Pool, Threads

_SIGNS = np.array([(1, *rest) for rest in product((1, -1), repeat=3)], dtype=float)
_PAIRS_PER_TASK = 200_000
# Far beyond any collider, and small enough for the float32 bounds not to overflow.
_PT_LIMIT, _ETA_LIMIT = 1e12, 100.0


def checked_jets(events: ArrayLike, name: str) -> FloatArray:
    jets = np.asarray(events, dtype=np.float64)
    if jets.ndim != 3 or jets.shape[1:] != (4, 3):
        raise ValueError(f"{name} must have shape (events, 4, 3), of pT, η and φ, not {jets.shape}")
    for bad, cause in (
        (~np.isfinite(jets).all(axis=2), "a NaN or infinite value"),
        (jets[..., 0] < 0, "a negative pT"),
        (jets[..., 0] > _PT_LIMIT, f"a pT above {_PT_LIMIT:g}"),
        (np.abs(jets[..., 1]) > _ETA_LIMIT, f"an |η| above {_ETA_LIMIT:g}"),
    ):
        if bad.any():
            raise ValueError(f"{name} has {cause} in event {np.argwhere(bad)[0, 0]}")
    return jets


def checked_radius(radius: float) -> float:
    if not (math.isfinite(radius) and radius > 0):
        raise ValueError(f"radius must be positive and finite, not {radius}")
    return float(radius)


def align(jets: FloatArray) -> FloatArray:
    """Put events in the frame where W compares them: Σ p_z ≥ 0 and the transverse thrust axis at φ = 0.

    Returns (n, 13): four pT in falling order, their η, their φ in [−π, π], and Σ pT.
    """
    order = np.lexsort((jets[..., 2], jets[..., 1], np.abs(jets[..., 1]), -jets[..., 0]), axis=1)
    pt, eta, phi = np.take_along_axis(jets[..., :3], order[..., None], axis=1).transpose(2, 0, 1)
    eta = np.where((pt * np.sinh(eta)).sum(axis=1, keepdims=True) < 0, -eta, eta)
    sums = np.einsum("nj,sj->ns", pt * np.exp(1j * phi), _SIGNS)
    # Of axes that tie, take the first in the jets' order, not the one that rounding favours after some rotation.
    longest = (np.abs(sums) >= (1 - 1e-12) * np.abs(sums).max(axis=1, keepdims=True)).argmax(axis=1)
    thrust = np.angle(np.take_along_axis(sums, longest[:, None], axis=1))
    phi = np.remainder(phi - thrust + np.pi, 2 * np.pi) - np.pi
    return np.ascontiguousarray(np.column_stack([pt, eta, phi, pt.sum(axis=1)]))


def paired_distances(x: FloatArray, y: FloatArray, rows: IntArray, columns: IntArray, radius: float) -> FloatArray:
    """W between the aligned events ``x[rows]`` and ``y[columns]``, pair by pair."""
    out = np.empty(len(rows))
    emd.paired_distances(x, y, rows.astype(np.int64), columns.astype(np.int64), radius, out)
    return out


def _matrix_rows(shared: tuple[FloatArray, float], x: FloatArray) -> FloatArray:
    y, radius = shared
    rows, columns = np.divmod(np.arange(len(x) * len(y)), len(y))
    return paired_distances(x, y, rows, columns, radius).reshape(len(x), len(y))


def distance_matrix(x: FloatArray, y: FloatArray, radius: float, pool: Pool) -> FloatArray:
    out = np.empty((len(x), len(y)))
    if out.size:
        step = max(1, _PAIRS_PER_TASK // len(y))
        starts = range(0, len(x), step)
        blocks = pool.map(_matrix_rows, (y, radius), [x[start : start + step] for start in starts])
        for start, block in zip(starts, blocks, strict=True):
            out[start : start + step] = block
    return out


def _energyflow_matrix(x: FloatArray, y: FloatArray, radius: float, workers: int) -> FloatArray:
    try:
        from energyflow.emd import emds
    except ImportError as error:
        raise ImportError('backend="energyflow" needs the extra: pip install ".[energyflow]"') from error

    def particles(events: FloatArray, sign: int = 1, shift: float = 0.0) -> list[Any]:
        pt, eta, phi = events[:, :12].reshape(-1, 3, 4).transpose(1, 0, 2)
        return list(np.stack([pt, eta, np.remainder(shift + sign * phi, 2 * np.pi)], axis=2))

    best = np.full((len(x), len(y)), np.inf)
    for sign, shift in product((1, -1), (0.0, np.pi)) if best.size else ():
        best = np.minimum(
            best, emds(particles(x, sign, shift), particles(y), R=radius, periodic_phi=True, n_jobs=workers)
        )
    return best


def event_distances(
    x: ArrayLike, y: ArrayLike, radius: float = 0.4, *, backend: str = "native", workers: int | None = None
) -> FloatArray:
    """The energy mover's distance W between each pair of four-jet events.

    W̃(g, h) = min_f Σ f_ij ΔR_ij / R + ``|Σ pT(g) − Σ pT(h)|``, over flows f that move all the pT of the lighter event.
    W is the least W̃ of four orientations about the thrust axis (arXiv:2208.02807, appendix C).

    Args:
        x: Events, (n, 4, 3): pT, η and φ of each jet.
        y: Events, (m, 4, 3).
        radius: R.
        backend: ``"native"``, or ``"energyflow"`` for a cross-check by that library. That needs the ``energyflow``
            extra, which holds numpy below 2.
        workers: How many threads to use. By default, all cores.

    Returns:
        The distances, (n, m), in the unit of pT.

    Example:
        >>> event = np.array([[[90, 0.1, 0.0], [80, 1.0, 3.0], [60, -0.5, 1.0], [50, 0.3, -2.0]]])
        >>> rotated = event + [0, 0, 1.5]
        >>> event_distances(event, rotated).round(6)
        array([[0.]])
    """
    first, second, radius = align(checked_jets(x, "x")), align(checked_jets(y, "y")), checked_radius(radius)
    threads = Threads(workers)
    if backend == "native":
        return distance_matrix(first, second, radius, threads)
    if backend == "energyflow":
        return _energyflow_matrix(first, second, radius, threads.workers)
    raise ValueError(f'backend must be "native" or "energyflow", not {backend!r}')
