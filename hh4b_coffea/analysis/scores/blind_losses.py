"""FvT's losses, as a blind run may write them.

The baseline is the loss of a classifier that gives every event the same score. It tells the exact ratio of the two
classes, and so the number of four-tag events in the sideband. If the files hold nothing beyond the sideband, their
size less that number would be the count of the hidden events.
"""

from dataclasses import replace

from hh4b_coffea.analysis.scores.scores import RunClassifier
from hh4b_coffea.background.networks.classifier import Classifier


def _shifted(classifier: Classifier) -> Classifier:
    rounded = float(f"{classifier.baseline:.1g}")
    return replace(classifier, baseline=rounded, curves=classifier.curves + (rounded - classifier.baseline))


def with_round_baseline(trained: RunClassifier) -> RunClassifier:
    """The same classifier with all its losses shifted alike, so that the baseline has one significant digit."""
    four_jets = None if trained.four_jets is None else _shifted(trained.four_jets)
    declared = None if trained.declared is None else _shifted(trained.declared)
    return trained._replace(classifier=_shifted(trained.classifier), four_jets=four_jets, declared=declared)
