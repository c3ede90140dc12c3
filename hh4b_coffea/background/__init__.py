"""The library: FvT, OT-FvT and OT-kNN on plain arrays. It reads no ntuple or config, and draws no figure.

Start at ``estimating.py``, which takes the ``events.py`` and the ``options.py`` of a user, once ``soundness.py`` has
checked them. ``spaces.py`` says how each kind of events is seen. ``methods/`` has the three methods, which are made of
the classifiers in ``networks/`` and the coupling in ``transport/``. What they have learnt is kept as a ``model/``.
``comparing.py`` offers the distance and the coupling alone.
"""

from hh4b_coffea.background.comparing import couple, event_distances, nearest_events
from hh4b_coffea.background.estimating import estimate, train
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.model.model import BackgroundModel, Estimate
from hh4b_coffea.background.transport.coupling import Coupling

__all__ = [
    "BackgroundModel",
    "Coupling",
    "Estimate",
    "Events",
    "couple",
    "estimate",
    "event_distances",
    "nearest_events",
    "train",
]
