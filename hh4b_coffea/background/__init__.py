"""The distance between events, the coupling, the classifier and the estimators, on plain arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hh4b_coffea.background.events import Events
from hh4b_coffea.background.transport.coupling import Coupling, couple
from hh4b_coffea.background.transport.distance import event_distances
from hh4b_coffea.background.transport.search import nearest_events

if TYPE_CHECKING:
    from hh4b_coffea.background.estimating import Estimate, estimate

__all__ = ["Coupling", "Estimate", "Events", "couple", "estimate", "event_distances", "nearest_events"]


def __getattr__(name: str) -> Any:
    """``estimate`` is built on a run's own steps, and those on this package. So it is imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("hh4b_coffea.background.estimating"), name)
