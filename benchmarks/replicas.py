"""Does a replica need a coupling of its own? The same replicas, with the nominal plan and with one solved exactly."""

import time
from dataclasses import replace

import numpy as np
from bench import arguments, extrapolation, table

from hh4b_coffea.analysis.study import NAMES
from hh4b_coffea.background.methods.couplings import find_couplings
from hh4b_coffea.background.methods.training import predict_ours, train_methods
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Threads

BINS, METHODS = 10, ("ot_fvt", "ot_knn")

if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--every", type=int, default=24, help="use one event in this many")
    parser.add_argument("--replicas", type=int, default=40)
    options = parser.parse_args()
    problem, settings = extrapolation(options.data, options.every), MethodOptions().for_four_jets()
    nominal, jets = train_methods(problem, settings, Resources()).learnt, problem.target.jets
    views = [jets[..., 0].sum(axis=1), nominal.odds.target, np.abs(jets[..., 1]).mean(axis=1)]
    bins = [np.argsort(np.argsort(view)) * BINS // len(view) for view in views]

    def one(exact: bool, number: int) -> tuple[np.ndarray, float]:
        """The classifiers are held fixed, so that their own spread cannot hide a difference."""
        start, found = time.thread_time(), nominal
        drawn = replace(problem.replica(0, number), target=problem.target.resampled(np.random.default_rng(number)))
        if exact:
            couplings = find_couplings(drawn.reweighted(nominal.coarse_odds), settings, Resources(), "coupling")
            found = replace(nominal, plans={year: coupled.plan for year, coupled in couplings.items()})
        predictions = predict_ours(drawn, settings, found)
        sums = [
            np.concatenate([np.bincount(index, predictions[method].target) for index in bins]) for method in METHODS
        ]
        return np.array(sums), time.thread_time() - start

    (kept, kept_seconds), (exact, exact_seconds) = (
        map(np.array, zip(*Threads().map(one, exact, range(options.replicas)), strict=True)) for exact in (False, True)
    )
    ratios, differences = kept.std(axis=0) / exact.std(axis=0), (kept - exact).std(axis=0) / exact.std(axis=0)
    rows = [
        [NAMES[method], f"{ratio.mean():.3f}", f"{ratio.min():.3f} to {ratio.max():.3f}", f"{difference.mean():.3f}"]
        for method, ratio, difference in zip(METHODS, ratios, differences, strict=True)
    ]
    print(table(["method", "spread, kept over solved", "range over bins", "difference over spread"], rows))
    print(
        f"\n{len(problem.control):,} × {len(problem.target):,} events: "
        f"a replica takes {kept_seconds.mean():.3f} s, and {exact_seconds.mean():.1f} s with a coupling of its own."
    )
