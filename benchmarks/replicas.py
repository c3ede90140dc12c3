"""Does a replica's coupling need its certificate? The same replicas, with the shortcut and solved exactly."""

import time

import numpy as np
from bench import arguments, extrapolation, table

from hh4b_coffea.analysis.ingredients import (
    Ingredients,
    find_coupling,
    find_neighbours,
    find_own_neighbours,
    find_plan_again,
    learn_odds,
)
from hh4b_coffea.analysis.models import resampled
from hh4b_coffea.background.estimators import formulas
from hh4b_coffea.background.transport.coupling import plan_from_arrays
from hh4b_coffea.config.background import Knn, Network, Transport
from hh4b_coffea.work.tasks import Threads

BINS = 10

if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--every", type=int, default=12, help="use one event in this many")
    parser.add_argument("--replicas", type=int, default=20)
    options = parser.parse_args()
    problem, pool, knn = extrapolation(options.data, options.every), Threads(), Knn()
    known = find_coupling(problem.control, problem.target, Transport(), pool)
    neighbours, odds = find_neighbours(problem, knn.radius, knn.k, pool), learn_odds(problem, Network(), 0)
    own = find_own_neighbours(problem.control, knn.radius, knn.k, pool)
    views = [problem.target.jets[..., 0].sum(axis=1), odds["target"], np.abs(problem.target.jets[..., 1]).mean(axis=1)]
    bins = [np.argsort(np.argsort(view)) * BINS // len(view) for view in views]

    def one(certify: bool, replica: int) -> tuple[np.ndarray, float]:
        drawn, start = resampled(problem, 0, replica), time.thread_time()
        plan = find_plan_again(drawn.control, drawn.target, Transport(), known, certify)
        seconds = time.thread_time() - start
        # The classifier is held fixed, so that its own spread cannot hide a difference.
        predictions = [
            formulas.ot_fvt(drawn, plan_from_arrays(plan), odds["control"]),
            Ingredients({}, plan, neighbours, own).ot_knn(drawn, knn.k, knn.debias),
        ]
        return np.array(
            [np.concatenate([np.bincount(index, p.target) for index in bins]) for p in predictions]
        ), seconds

    (quick, quick_seconds), (exact, exact_seconds) = (
        map(np.array, zip(*pool.map(one, certify, range(options.replicas)), strict=True)) for certify in (False, True)
    )
    ratios, differences = quick.std(axis=0) / exact.std(axis=0), (quick - exact).std(axis=0) / exact.std(axis=0)
    rows = [
        [name, f"{ratio.mean():.3f}", f"{ratio.min():.3f} to {ratio.max():.3f}", f"{difference.mean():.3f}"]
        for name, ratio, difference in zip(("OT-FvT", "OT-kNN"), ratios, differences, strict=True)
    ]
    print(table(["method", "spread, shortcut over exact", "range over bins", "difference over spread"], rows))
    print(
        f"\n{len(problem.control.weight):,} × {len(problem.target.weight):,} events: "
        f"a replica takes {quick_seconds.mean():.1f} s, and {exact_seconds.mean():.1f} s exactly."
    )
