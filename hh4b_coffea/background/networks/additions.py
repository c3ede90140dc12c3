"""The same training with further events, so that what those change stands out from the training's own noise."""

from dataclasses import replace

import numpy as np

from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.networks.inputs import Lanes
from hh4b_coffea.background.networks.learning import Classes
from hh4b_coffea.background.networks.network import empty_vectors
from hh4b_coffea.background.networks.retraining import Retraining
from hh4b_coffea.work.tasks import SERIAL

# Of a first training's learning rate. At the full rate, two trainings that differ a little drift far apart.
_RATE_SHARE = 0.2


def gentler(retraining: Retraining) -> Retraining:
    """For a network that has already learnt these events."""
    own = retraining.training_set
    training = replace(own.training, learning_rate=_RATE_SHARE * own.training.learning_rate)
    return replace(retraining, training_set=replace(own, training=training))


def with_added(retraining: Retraining, added: Classes) -> Retraining:
    """Their weights come after all the others'. Additions of one size leave the other events in the same batches."""
    own, size = retraining.training_set, len(added.label)
    lanes = Lanes.of(np.zeros(size, np.int8), np.arange(size))
    inputs = empty_vectors(WIDTH * (len(own.inputs) + len(lanes.fold)), own.view.size)
    np.concatenate([own.inputs, lanes.inputs(own.view, added.events, SERIAL)], out=inputs)
    numbers = np.where(lanes.event >= 0, lanes.event + len(own.label), -1)
    all_lanes = Lanes(np.concatenate([own.lanes.event, numbers]), np.concatenate([own.lanes.fold, lanes.fold]))
    larger = replace(own, lanes=all_lanes, inputs=inputs, label=np.concatenate([own.label, added.label]))
    return replace(retraining, training_set=larger, years=np.concatenate([retraining.years, added.events.year]))
