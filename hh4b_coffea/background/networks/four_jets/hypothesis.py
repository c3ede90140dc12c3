"""The inputs that tell one network which resonance to look for, and how well an event fits it."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray

HIGGS_MASS, HYPOTHESIS_INPUTS = 125.0, 9
# In a training, each event has its own hypothesis, under these names among its values.
MASS, SECOND_MASS = "hypothesis: mass", "hypothesis: second mass"
_FIRST, _SECOND = [0, 0, 0, 1, 1, 2], [1, 2, 3, 2, 3, 3]  # Dijets k and 5 − k make a pairing.


class Hypothesis(NamedTuple):
    """A resonance of this ``mass`` decays to a Higgs boson and a particle of the ``second_mass``."""

    mass: float
    second_mass: float = HIGGS_MASS


class Mismatch(NamedTuple):
    """The logarithms of an event's masses over those of a hypothesis, for the pairing that fits it best.

    The resonance's is measured in three ways: with each dijet scaled to its true mass, with the dijets' errors
    subtracted, and as it is.
    """

    higgs: FloatArray
    second: FloatArray
    scaled: FloatArray
    reduced: FloatArray
    plain: FloatArray


class EventMasses(NamedTuple):
    """Of massless jets, as SvB sees them: (6, events) of the dijets, and (events,) of all four."""

    dijets: FloatArray
    whole: FloatArray

    @classmethod
    def of(cls, jets: FloatArray) -> "EventMasses":
        pt, eta, phi, _ = np.asarray(jets, float).transpose(2, 1, 0)
        squares = (
            2 * pt[_FIRST] * pt[_SECOND] * (np.cosh(eta[_FIRST] - eta[_SECOND]) - np.cos(phi[_FIRST] - phi[_SECOND]))
        )
        return cls(np.sqrt(np.maximum(squares, 1)), np.sqrt(np.maximum(squares.sum(axis=0), 6)))

    def mismatch(self, mass: FloatArray | float, second_mass: FloatArray | float) -> Mismatch:
        logs, events = np.log(self.dijets), np.arange(len(self.whole))
        higgs, second = logs - np.log(HIGGS_MASS), logs[::-1] - np.log(second_mass)
        best = (higgs**2 + second**2).argmin(axis=0)
        one, other = self.dijets[best, events], self.dijets[5 - best, events]
        between = np.maximum(self.whole**2 - one**2 - other**2, 0) * (HIGGS_MASS / one) * (second_mass / other)
        scaled = np.sqrt(HIGGS_MASS**2 + np.square(second_mass) + between)
        reduced = np.maximum(self.whole - one - other, 0) + HIGGS_MASS + second_mass
        return Mismatch(
            higgs[best, events], second[best, events], *np.log(np.array([scaled, reduced, self.whole]) / mass)
        )

    def inputs(self, mass: FloatArray | float, second_mass: FloatArray | float) -> FloatArray:
        """(inputs, events). Each mismatch levels off, at about its resolution or a few times that."""
        off, ones = self.mismatch(mass, second_mass), np.ones(len(self.whole))
        widths = (
            (off.higgs, 0.2),
            (off.second, 0.2),
            (off.scaled, 0.08),
            (off.scaled, 0.3),
            (off.reduced, 0.1),
            (off.plain, 0.25),
        )
        peak = 2 * np.exp(-0.5 * (off.scaled / 0.06) ** 2) - 0.5
        masses = 2 * np.log(mass / 500 * ones), 1.5 * np.log(second_mass / HIGGS_MASS * ones)
        return np.array([*(1.5 * np.tanh(one / width) for one, width in widths), peak, *masses], np.float32)
