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
    distance = distance_matrix(x, y, metric, pool)
    a = a / a.sum()
    b = b / b.sum()
    plan, log = ot.emd(a, b, distance, numItermax=2**31 - 1, log=True)
    cost = log["cost"]
    v = log["v"]
    # Not POT's own u, so that u_i + v_j ≤ W_ij holds for events of no weight too, which POT leaves out.
    u = (distance - v).min(axis=1)
    # A plan that costs next to nothing is judged against a least cost.
    yardstick = max(cost, 1e-3 * distance.mean()) or 1.0
    gap = max(cost - a @ u - b @ v, 0.0) / yardstick
    if log["warning"] or not gap < GAP_LIMIT:
        reason = log["warning"] or f"its gap is {gap:.3g}"
        raise CertificateError(f"POT found no optimal coupling: {reason}")
    row, column = plan.nonzero()
    pairs = Pairs(row, column, distance[row, column])
    only_round = Round(cost, gap, pairs=len(row), violations=0)
    return Solution(pairs, plan[row, column], u, v, tolerance=0.0, rounds=[only_round])
