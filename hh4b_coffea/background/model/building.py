"""From trained methods and their replicas to what a model holds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, Needs, described
from hh4b_coffea.background.methods.replicas import Replica
from hh4b_coffea.background.methods.transfer import TransferFactors
from hh4b_coffea.background.model.factors import Factor, LearntFactor, YearlyFactor
from hh4b_coffea.background.model.weighing import ModelContent
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.user.classifier import UserClassifier

_FVT = "fvt"
_REWEIGHTING = "reweighting"


class ReplicaClassifiers(NamedTuple):
    """The replicas' own classifiers. Either is empty if no method uses it."""

    fvt: tuple[Classifier, ...] = ()
    reweighting: tuple[Classifier, ...] = ()

    @classmethod
    def of(cls, replicas: Sequence[Replica]) -> "ReplicaClassifiers":
        fvt = tuple(replica.fvt for replica in replicas if replica.fvt)
        return cls(fvt, tuple(replica.reweighting for replica in replicas if replica.reweighting))


def is_smooth(method: str) -> bool:
    """Whether a method's transfer factor is a function of the event, so that none of its weights need be kept."""
    return method == BENCHMARK or described(method).needs is Needs.CLASSIFIER


def _benchmark(transfer: TransferFactors, replica_weights: FloatArray) -> YearlyFactor:
    """The CR's 4b/3b ratios. ``replica_weights`` are the benchmark's for the target."""
    extrapolation = transfer.trained.extrapolation
    target = extrapolation.target
    by_year = []
    for year in extrapolation.years:
        nominal = extrapolation.four_tag.of_year(year).total / extrapolation.control.of_year(year).total
        totals = replica_weights[:, target.year == year].sum(axis=1, dtype=float)
        by_year.append([nominal, *(totals / target.of_year(year).total)])
    return YearlyFactor(np.transpose(by_year))


def smooth_factors(
    transfer: TransferFactors, classifiers: ReplicaClassifiers, benchmark_replicas: FloatArray
) -> dict[str, Factor]:
    """Every factor that some method may use, by name. That of a user's method has the method's name."""
    trained = transfer.trained
    factors: dict[str, Factor] = {BENCHMARK: _benchmark(transfer, benchmark_replicas)}
    if trained.fvt:
        factors[_FVT] = LearntFactor(trained.fvt, classifiers.fvt)
    if trained.reweighting:
        factors[_REWEIGHTING] = LearntFactor(trained.reweighting, classifiers.reweighting)
    return factors | {f"like {method}": LearntFactor(network) for method, network in transfer.imitations.items()}


def factor_names(methods: Sequence[str], factors: Mapping[str, Factor]) -> dict[str, str]:
    """For each method, the name of its factor. For transport that is the reweighting, or the best that there is."""
    for_transport = next(name for name in (_REWEIGHTING, _FVT, BENCHMARK) if name in factors)
    names = {}
    for method in methods:
        if is_smooth(method):
            names[method] = method
        else:
            names[method] = for_transport if Needs.COUPLING in described(method).needs else f"like {method}"
    return names


def without_pickles(content: ModelContent) -> ModelContent:
    """The same without a user's classifier, which only a pickle could hold. FvT is then among the ``missing``."""
    fvt = content.factors.get(_FVT)
    if not (isinstance(fvt, LearntFactor) and isinstance(fvt.nominal, UserClassifier)):
        return content
    factors = {name: factor for name, factor in content.factors.items() if name != _FVT}
    methods = factor_names([method for method in content.methods if method != _FVT], factors)
    missing = tuple(method for method in content.methods if method not in methods)
    return replace(content, factors=factors, methods=methods, missing=missing)
