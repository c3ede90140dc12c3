"""A signal as a list of components, each a process times a *strength*, which is a free parameter of the fit.

``MU`` is the strength of interest, on which limits are set. A further signal in the same fit has one of its own.
"""

from dataclasses import dataclass

from hh4b_coffea.stats.processes import Process

MU = "mu"


@dataclass(frozen=True)
class SignalComponent:
    """A ``process``, times the free parameter whose name is ``strength``."""

    process: Process
    strength: str = MU
