"""What the signals are called in a workspace and in a datacard.

Neither pyhf's tools nor combine take a negative template. So the size of a signal's negative bins, its *deficit*, is a
process of its own, which a fixed parameter multiplies by −1.
"""

from hh4b_coffea.analysis.fit.names import signal_of
from hh4b_coffea.config.couplings import MODES
from hh4b_coffea.stats.morphing import CouplingValues

SIGNAL_PROCESS = "signal"
_HH_DECAY = "_hbbhbb"


def further_process(strength: str) -> str:
    """The process of a further signal. Its name in the config will not do, since that may be ``signal``."""
    return f"other_{signal_of(strength)}"


def _spelt(value: float) -> str:
    without_negative_zero = value + 0.0
    number = f"{without_negative_zero:.10f}".rstrip("0").rstrip(".")
    return number.replace(".", "p").replace("-", "m")


def hh_process(production: str, couplings: CouplingValues) -> str:
    """The name that the CMS HH model gives a sample. It reads the mode, the couplings and the decay from that."""
    spelt = {name: _spelt(value) for name, value in couplings.items()}
    return MODES[production].in_cards.format(**spelt) + _HH_DECAY


def deficit_of(signal: str) -> str:
    """The process of a signal's negative bins. The HH model scales it like the signal, by its beginning and its end."""
    if signal.endswith(_HH_DECAY):
        return f"{signal.removesuffix(_HH_DECAY)}_deficit{_HH_DECAY}"
    return f"{signal}_deficit"
