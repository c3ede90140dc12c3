"""The coupling by POT's network simplex on the whole matrix of distances, as a cross-check of our solver."""

from hh4b_coffea.background.transport.metric import distance_matrix
from hh4b_coffea.background.transport.problem import GAP_LIMIT, Pairs, Round, Solution, TransportProblem, WarmStart
from hh4b_coffea.errors import CertificateError
from hh4b_coffea.work.tasks import Pool

_MOST_PAIRS = 10**8  # POT needs about 5 GB for so many.


def solve_dense(given: TransportProblem, pool: Pool, start: WarmStart | None = None) -> Solution:
    """The optimal plan. POT has no use for a ``start``."""
    import ot

    x, y, a, b, metric = given
    if len(x) * len(y) > _MOST_PAIRS:
        raise ValueError(
            f'backend="pot" holds every distance in memory, and {len(x):,} × {len(y):,} are too many: '
            "use fewer events, more batches, or the native backend"
        )
    distance, a, b = distance_matrix(x, y, metric, pool), a / a.sum(), b / b.sum()
    plan, log = ot.emd(a, b, distance, numItermax=2**31 - 1, log=True)
    # So that u_i + v_j ≤ W_ij holds for events of no weight too, which POT leaves out.
    u = (distance - log["v"]).min(axis=1)
    gap = max(log["cost"] - a @ u - b @ log["v"], 0.0) / (max(log["cost"], 1e-3 * distance.mean()) or 1.0)
    if log["warning"] or not gap < GAP_LIMIT:
        raise CertificateError(f"POT found no optimal coupling: {log['warning'] or f'its gap is {gap:.3g}'}")
    row, column = plan.nonzero()
    pairs = Pairs(row, column, distance[row, column])
    return Solution(pairs, plan[row, column], u, log["v"], 0.0, [Round(log["cost"], gap, len(row), 0)])
