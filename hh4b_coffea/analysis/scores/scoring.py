"""Giving every event its scores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from hh4b_coffea.analysis.scores.mixtures import channel_score
from hh4b_coffea.analysis.scores.scores import RunClassifier, RunScores
from hh4b_coffea.arrays import Array, BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.config.histograms import CHANNEL_SCORE, HIGHEST_SCORE, LIKELIEST, SVB_SCORE
from hh4b_coffea.config.vbf import IS_VBF
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL, Pool


@dataclass(frozen=True)
class Scorer:
    """Gives events all of a run's scores.

    An event is scored as a training event is, by one fold's networks. An average over the folds would have another
    distribution, and the data would not match their own template. Only FvT takes them all, outside the CR.

    Each set of events has a ``label``, under which its scores are kept as stages.
    """

    scores: RunScores
    stages: Stages
    pool: Pool = SERIAL

    def _by_classifier(self, stage: str, scoring: RunClassifier, events: Events, in_cr: BoolArray) -> FloatArray:
        classifier = scoring.classifier
        by_one_fold = in_cr if scoring.extrapolates else True
        inputs = classifier, events.seen_by_networks(classifier.variables), by_one_fold
        return self.stages.run(stage, inputs, lambda: expit(classifier.logit(events, by_one_fold, self.pool)))

    def _by_mass(self, label: str, events: Events, signal: str | None) -> dict[str, FloatArray]:
        """The shared SvB's scores. A ``signal`` gets only its own."""
        shared = self.scores.shared
        if shared is None:
            return {}
        names = [name for name in shared.hypotheses if signal is None or name == f"{SVB_SCORE}_{signal}"]
        if not names:
            return {}
        inputs = shared, names, events.seen_by_networks(shared.model.variables)
        return self.stages.run(f"scores_by_mass/{label}", inputs, lambda: shared.scores(names, events, self.pool))

    def _scores(self, label: str, events: Events, in_cr: BoolArray, signal: str | None = None) -> dict[str, Array]:
        scores: dict[str, Array] = {
            name: self._by_classifier(f"{name}_scores/{label}", scoring, events, in_cr)
            for name, scoring in self.scores.classifiers.items()
        }
        scores |= self._by_mass(label, events, signal)
        if self.scores.together:
            together = [scores[name] for name in self.scores.together]
            scores[HIGHEST_SCORE] = np.max(together, axis=0)
            scores[LIKELIEST] = np.argmax(together, axis=0)
        if by_channel := self.scores.by_channel:
            scores[CHANNEL_SCORE] = channel_score(scores[by_channel.ggf], scores[by_channel.vbf], events.values[IS_VBF])
        return scores

    def sample(self, label: str, sample: Sample, signal: str | None = None) -> Sample:
        """The sample with its scores, under each systematic too. ``signal`` is its name, if it is one."""
        scores = self._scores(label, sample.events(), sample.in_cr, signal)

        def scored(variation: Sample, name: str) -> Sample:
            if variation.has_events_of(sample):
                return variation.with_values(**scores)
            return self.sample(f"{label}-{name}", variation, signal)

        varied = sample.map_varied(scored)
        return replace(sample.with_values(**scores), varied=varied)

    def events(self, label: str, events: Events) -> Events:
        """The events with their scores, each by one fold's networks."""
        scores = self._scores(label, events, in_cr=np.ones(len(events), bool))
        return replace(events, values=events.values | scores)
