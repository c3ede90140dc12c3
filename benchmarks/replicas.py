"""Does a replica need a coupling of its own? The same replicas, with the nominal plan and with one solved exactly."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from bench import arguments, extrapolation, table

from hh4b_coffea.background.methods.catalogue import LearntParts
from hh4b_coffea.background.methods.couplings import find_couplings
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.training import TrainedMethods, predict_ours, train_methods
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Threads

BINS = 10
METHODS = ("ot_fvt", "ot_knn")

# Gives a replica the parts that its weights are made from.
PartsOf = Callable[[TrainedMethods, Extrapolation], LearntParts]


def with_the_nominal_plan(trained: TrainedMethods, replica: Extrapolation) -> LearntParts:
    return trained.learnt


def with_a_new_plan(trained: TrainedMethods, replica: Extrapolation) -> LearntParts:
    """The classifiers are still held fixed, so that their own spread cannot hide a difference."""
    reweighted = replica.reweighted(trained.learnt.coarse_odds)
    couplings = find_couplings(reweighted, trained.settings, Resources(), "coupling")
    return replace(trained.learnt, plans={year: coupling.plan for year, coupling in couplings.items()})


def target_bins(trained: TrainedMethods) -> list[np.ndarray]:
    """Each target event's bin in Σ pT, in FvT's odds and in the mean |η|. The bins hold equal numbers of events."""
    jets = trained.extrapolation.target.jets
    variables = [jets[..., 0].sum(axis=1), trained.learnt.odds.target, np.abs(jets[..., 1]).mean(axis=1)]
    ranks = [np.argsort(np.argsort(values)) for values in variables]
    return [rank * BINS // len(jets) for rank in ranks]


def binned_replicas(trained: TrainedMethods, parts_of: PartsOf, count: int) -> tuple[np.ndarray, float]:
    """(replicas, methods, bins) of the predicted yields, and the mean seconds that a replica takes."""
    nominal = trained.extrapolation
    binnings = target_bins(trained)

    def in_bins(weight: np.ndarray) -> np.ndarray:
        return np.concatenate([np.bincount(bins, weight) for bins in binnings])

    def timed_replica(_: None, number: int) -> tuple[list[np.ndarray], float]:
        start = time.thread_time()
        target = nominal.target.resampled(np.random.default_rng(number))
        replica = replace(nominal.replica(0, number), target=target)
        predictions = predict_ours(replica, trained.settings, parts_of(trained, replica))
        yields = [in_bins(predictions[method].target) for method in METHODS]
        return yields, time.thread_time() - start

    yields, seconds = zip(*Threads().map(timed_replica, None, range(count)), strict=True)
    return np.array(yields), float(np.mean(seconds))


def compare(events: Extrapolation, replicas: int) -> None:
    """Print the table, and the times."""
    trained = train_methods(events, MethodOptions().settings(), Resources())
    kept, kept_seconds = binned_replicas(trained, with_the_nominal_plan, replicas)
    solved, solved_seconds = binned_replicas(trained, with_a_new_plan, replicas)
    spread = solved.std(axis=0)
    ratios = kept.std(axis=0) / spread
    differences = (kept - solved).std(axis=0) / spread
    rows = [
        [NAMES[method], f"{ratio.mean():.3f}", f"{ratio.min():.3f} to {ratio.max():.3f}", f"{difference.mean():.3f}"]
        for method, ratio, difference in zip(METHODS, ratios, differences, strict=True)
    ]
    print(table(["method", "spread, kept over solved", "range over bins", "difference over spread"], rows))
    print(
        f"\n{len(events.control):,} × {len(events.target):,} events: "
        f"a replica takes {kept_seconds:.3f} s, and {solved_seconds:.1f} s with a coupling of its own."
    )


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--every", type=int, default=24, help="use one event in this many")
    parser.add_argument("--replicas", type=int, default=40)
    options = parser.parse_args()
    compare(extrapolation(options.data, options.every), options.replicas)
