"""Each method's weights for a run's three-tag events, with their bootstrap replicas."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hh4b_coffea.analysis.absorption.additions import learnt_in_sideband
from hh4b_coffea.analysis.multijet.splits import RegionMasks, Split
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.catalogue import BENCHMARK, Sharing, predict
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.far_events import share_far_from_control
from hh4b_coffea.background.methods.neighbours import PAPER_K
from hh4b_coffea.background.methods.replicas import Replica, find_replicas, target_copies
from hh4b_coffea.background.methods.rerun import Reruns
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.training import TrainedMethods, train_methods
from hh4b_coffea.background.methods.transfer import TransferFactors
from hh4b_coffea.background.model.building import ReplicaClassifiers
from hh4b_coffea.config.histograms import VARIABLES
from hh4b_coffea.work.resources import Resources


@dataclass(frozen=True)
class KnnVariant:
    """The weights of OT-kNN at one k, not debiased. It ``is_the_runs`` if the run's OT-kNN is the very same."""

    k: int
    weight: FloatArray
    is_the_runs: bool


@dataclass(frozen=True)
class BackgroundModels:
    """The multijet models of a run.

    Attributes:
        split: Which events have played which part.
        transfer: The trained methods, and their factors for further events.
        weights: By method, for the three-tag events of the SR and the CR.
        by_k: OT-kNN at the paper's values of k.
        replicas: By method, (replicas, events) of the same weights. The SR's own events are not resampled.
        replica_classifiers: The classifiers of those replicas.
        learnt: By simulated process and method, how much the weights of the target would rise if the sideband held
            that process once more.
        far_share: The share of the SR that lies far from every event of the CR.
    """

    split: Split
    transfer: TransferFactors
    weights: dict[str, FloatArray]
    by_k: list[KnnVariant] = field(default_factory=list)
    replicas: dict[str, FloatArray] = field(default_factory=dict)
    replica_classifiers: ReplicaClassifiers = field(default_factory=ReplicaClassifiers)
    learnt: dict[str, dict[str, FloatArray]] = field(default_factory=dict)
    far_share: float = 0.0

    @property
    def trained(self) -> TrainedMethods:
        return self.transfer.trained

    @property
    def extrapolation(self) -> Extrapolation:
        return self.trained.extrapolation

    def of_method(self, method: str, processes: Sequence[SimulatedProcess] = ()) -> "BackgroundModels":
        """The same models, with the transfer factors of this method alone, and what it learns from the ``processes``.

        That saves time in a mass scan, which has many signals and fits each with one method.
        """
        transfer = self.transfer.only(method)
        reruns = Reruns(transfer.trained, transfer.resources)
        learnt = learnt_in_sideband(processes, self.split, reruns, f"only/{method}/sideband") if processes else {}
        return replace(self, transfer=transfer, learnt=learnt)

    def target_copies(self, seed: int) -> FloatArray:
        """(replicas, events): factors that resample the SR's events too, for the whole statistical error."""
        copies = np.ones_like(self.replicas[BENCHMARK])
        target = np.flatnonzero(self.split.three_tag.target)
        for replica, factors in zip(copies, target_copies(seed, len(copies), len(target)), strict=True):
            replica[target] = factors
        return copies


def _of_every_event(prediction: Prediction, parts: RegionMasks, size: int) -> FloatArray:
    """A prediction as one weight for each three-tag event of the SR and the CR: the plane's first ``size``."""
    weight = np.zeros(size)
    weight[parts.control[:size]] = prediction.control
    weight[parts.target[:size]] = prediction.target
    return weight


def _knn_variants(trained: TrainedMethods, parts: RegionMasks, size: int) -> Iterator[KnnVariant]:
    """OT-kNN at the paper's values of k, and at the run's too unless that is debiased."""
    sharing = trained.settings.sharing
    neighbours = trained.learnt.neighbours
    if not neighbours:
        return
    most_neighbours = min(of_year.row.shape[1] for of_year in neighbours.values())
    ks = {*PAPER_K} if sharing.debias else {*PAPER_K, sharing.k}
    for k in sorted(ks):
        if k <= most_neighbours:
            papers = Sharing(k, debias=False)
            prediction = predict(["ot_knn"], trained.extrapolation, trained.learnt, papers)["ot_knn"]
            yield KnnVariant(k, _of_every_event(prediction, parts, size), is_the_runs=papers == sharing)


def _replica_weights(by_replica: list[Replica], parts: RegionMasks, size: int) -> dict[str, FloatArray]:
    """By method: (replicas, events). It takes the predictions out of the replicas, to free their memory."""
    weights = {}
    for method in list(by_replica[0].predictions):
        weights[method] = np.zeros((len(by_replica), size), np.float32)
        for number, replica in enumerate(by_replica):
            weights[method][number] = _of_every_event(replica.predictions.pop(method), parts, size)
    return weights


def nominal_models(split: Split, settings: MethodSettings, resources: Resources, size: int) -> BackgroundModels:
    """Train the methods, for their weights and no more. ``size`` counts the three-tag events of the SR and the CR."""
    trained = train_methods(split.extrapolation(), settings, resources)
    weights = {
        method: _of_every_event(prediction, split.three_tag, size) for method, prediction in trained.predictions.items()
    }
    from_the_jets = () if split.plane.three_tag.data.is_table else VARIABLES
    return BackgroundModels(split, TransferFactors(trained, resources, derived=from_the_jets), weights)


def with_studies(models: BackgroundModels, replicas: int, processes: list[SimulatedProcess]) -> BackgroundModels:
    """The same models with their other fields filled in: so many replicas, what they learn from the ``processes``,
    the variants of OT-kNN, and the share of far events.
    """
    trained = models.trained
    resources = models.transfer.resources
    if not trained.settings.all_methods:
        return models
    timed = resources.stages.reporter.stage
    parts = models.split.three_tag
    size = len(models.weights[BENCHMARK])
    reruns = Reruns(trained, resources)
    if processes:  # This needs the most memory, and so comes before the replicas are held.
        with timed("leak"):
            models = replace(models, learnt=learnt_in_sideband(processes, models.split, reruns, "sideband"))
    if replicas:
        with timed("replicas"):
            by_replica = find_replicas(reruns, replicas)
            weights = _replica_weights(by_replica, parts, size)
            models = replace(models, replicas=weights, replica_classifiers=ReplicaClassifiers.of(by_replica))
    metric = trained.settings.space.beside_the_masses(trained.settings.transport_metric)
    far_share = share_far_from_control(trained.seen, metric, resources.stages)
    return replace(models, by_k=list(_knn_variants(trained, parts, size)), far_share=far_share)
