"""A run's background model, as the file that users keep."""

from pathlib import Path

import numpy as np

from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import IntArray
from hh4b_coffea.background.form import EventForm
from hh4b_coffea.background.methods.catalogue import BENCHMARK
from hh4b_coffea.background.model.building import factor_names, is_smooth, smooth_factors, without_pickles
from hh4b_coffea.background.model.known_events import KnownEvents, KnownWeights, in_single_precision
from hh4b_coffea.background.model.model import BackgroundModel
from hh4b_coffea.background.model.weighing import ModelContent
from hh4b_coffea.selection.regions import CR, SR

MODEL_FILE = "models/background.npz"


def _variables(models: BackgroundModels) -> list[str]:
    """Those that some network of the model sees."""
    imitated = [name for network in models.transfer.imitations.values() for name in network.variables]
    return list(dict.fromkeys([*models.trained.settings.variables, *imitated]))


def _known_weights(models: BackgroundModels, method: str, rows: IntArray) -> KnownWeights:
    replicas = models.replicas[method][:, rows] if models.replicas else np.zeros((0, len(rows)), np.float32)
    return KnownWeights(models.weights[method][rows], replicas)


def _known_events(models: BackgroundModels, region: int, rows: IntArray) -> KnownEvents:
    """These ``rows`` of the three-tag data, which are all of one ``region``."""
    three_tag = models.split.plane.three_tag
    events = in_single_precision(three_tag.data.events(rows, _variables(models)))
    weights = {method: _known_weights(models, method, rows) for method in models.weights if not is_smooth(method)}
    return KnownEvents(events, weights, tuple(three_tag.subtractions[region]))


def _content(study: Study) -> ModelContent:
    config = study.config
    models = study.models
    target_rows = np.flatnonzero(models.split.three_tag.target)
    control_rows = np.flatnonzero(models.split.three_tag.control)
    benchmark_replicas = _known_weights(models, BENCHMARK, target_rows).replicas
    factors = smooth_factors(models.transfer, models.replica_classifiers, benchmark_replicas)
    target = _known_events(models, SR, target_rows)
    return ModelContent(
        form=EventForm.of(target.events, _variables(models), config.year_names, config.table_variables or None),
        space=models.trained.settings.space,
        radius=config.transport.radius,
        seed=config.seed,
        replicas=len(benchmark_replicas),
        factors=factors,
        methods=factor_names(list(models.weights), factors),
        target=target,
        control=_known_events(models, CR, control_rows),
        control_weights={method: weight[control_rows] for method, weight in models.weights.items()},
    )


def write_model(folder: Path, study: Study) -> None:
    """Write the model into a run's output ``folder``, without any classifier of the user's own."""
    BackgroundModel(without_pickles(_content(study))).save(folder / MODEL_FILE)
