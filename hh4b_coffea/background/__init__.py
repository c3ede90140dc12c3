"""The distance between events, the coupling, the classifier and the estimators, on plain arrays."""

from hh4b_coffea.background.transport.coupling import Coupling, couple
from hh4b_coffea.background.transport.distance import event_distances
from hh4b_coffea.background.transport.search import nearest_events

__all__ = ["Coupling", "couple", "event_distances", "nearest_events"]
