"""FvT's losses, as a blind run may write them.

A constant's loss gives the exact ratio of the two classes, and so the number of four-tag events in the sideband. In a
file that ends there, that would leave the number of hidden events.
"""

from dataclasses import replace

from hh4b_coffea.analysis.scores.scores import RunClassifier
from hh4b_coffea.background.networks.classifier import Classifier


def _shifted(model: Classifier) -> Classifier:
    rounded = float(f"{model.baseline:.1g}")
    return replace(model, baseline=rounded, curves=model.curves + (rounded - model.baseline))


def with_round_baseline(trained: RunClassifier) -> RunClassifier:
    """The same classifier with all its losses shifted alike, so that a constant's has one significant digit."""
    four_jets = None if trained.four_jets is None else _shifted(trained.four_jets)
    declared = None if trained.declared is None else _shifted(trained.declared)
    return trained._replace(classifier=_shifted(trained.classifier), four_jets=four_jets, declared=declared)
