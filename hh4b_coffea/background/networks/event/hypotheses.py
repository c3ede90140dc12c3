"""Scoring the same events under many hypotheses of a resonance, with their other inputs computed only once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.event.classifier import EventClassifier, mean_logit
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.four_jets.hypothesis import HYPOTHESIS_INPUTS, EventMasses, Hypothesis
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.work.tasks import SERIAL, Pool


class _HypothesesJob(NamedTuple):
    classifier: EventClassifier
    hypotheses: Sequence[Hypothesis]


def _block_logits(job: _HypothesesJob, events: Events) -> FloatArray:
    """(hypotheses, events). The inputs that depend on the hypothesis come last, and are overwritten for each."""
    classifier, hypotheses = job
    lanes = Lanes.of(assign_folds(events, classifier.folds, classifier.seed), np.arange(len(events)))
    inputs = lanes.inputs(classifier.view, events, SERIAL)
    masses = EventMasses.of(events.jets[lanes.event.ravel()])
    networks = [classifier.networks(fold) for fold in range(classifier.folds)]
    by_event = np.empty((len(hypotheses), len(events)))
    by_lane = np.zeros(lanes.event.shape)
    for row, hypothesis in enumerate(hypotheses):
        rows = masses.inputs(*hypothesis).reshape(HYPOTHESIS_INPUTS, *lanes.event.shape)
        inputs[:, -HYPOTHESIS_INPUTS:] = rows.transpose(1, 0, 2)
        for fold, members in enumerate(networks):
            vectors = np.flatnonzero(lanes.fold == fold)
            by_lane[vectors] = mean_logit(members, inputs, vectors)
        by_event[row] = lanes.gathered(by_lane)
    return by_event


def logits_under(
    hypotheses: Sequence[Hypothesis], classifier: EventClassifier, events: Events, pool: Pool = SERIAL
) -> FloatArray:
    """(hypotheses, events): each event's logit under each hypothesis, by the networks of its own fold."""
    blocks = [events[start : start + classifier.BLOCK] for start in range(0, len(events), classifier.BLOCK)]
    logits = pool.map(_block_logits, _HypothesesJob(classifier, hypotheses), blocks)
    return np.hstack([np.zeros((len(hypotheses), 0)), *logits])
