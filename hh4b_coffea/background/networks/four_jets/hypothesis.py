"""The inputs that tell one network which resonance to look for, and how well an event fits it."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray

HIGGS_MASS = 125.0
HYPOTHESIS_INPUTS = 9
# In a training, each event has its own hypothesis, under these names among its values.
MASS = "hypothesis: mass"
SECOND_MASS = "hypothesis: second mass"
# The two jets of each dijet. Dijets k and 5 − k make a pairing.
_FIRST = [0, 0, 0, 1, 1, 2]
_SECOND = [1, 2, 3, 2, 3, 3]


class Hypothesis(NamedTuple):
    """A resonance of this ``mass`` decays to a Higgs boson and a particle of the ``second_mass``."""

    mass: float
    second_mass: float = HIGGS_MASS


class Mismatch(NamedTuple):
    """The logarithms of an event's masses over those of a hypothesis, for the pairing that fits it best.

    Attributes:
        higgs: For the dijet that is taken for the Higgs boson.
        second: For the other dijet.
        scaled: For the resonance, with each dijet scaled to its true mass.
        reduced: For the resonance, with the errors of the dijets' masses subtracted.
        plain: For the resonance, from the four jets as they are.
    """

    higgs: FloatArray
    second: FloatArray
    scaled: FloatArray
    reduced: FloatArray
    plain: FloatArray


def _levelled(mismatch: FloatArray, width: float) -> FloatArray:
    """A mismatch as an input, which levels off beyond this ``width``: about its resolution, or a few times that."""
    return 1.5 * np.tanh(mismatch / width)


class EventMasses(NamedTuple):
    """The masses of the ``dijets``, (6, events), and of the ``whole`` four jets, (events,).

    The jets count as massless, as SvB sees them.
    """

    dijets: FloatArray
    whole: FloatArray

    @classmethod
    def of(cls, jets: FloatArray) -> "EventMasses":
        """From (events, 4, 4) of pT, η, φ and mass. No dijet is lighter than 1 GeV."""
        pt, eta, phi, _ = np.asarray(jets, float).transpose(2, 1, 0)
        opening = np.cosh(eta[_FIRST] - eta[_SECOND]) - np.cos(phi[_FIRST] - phi[_SECOND])
        squares = 2 * pt[_FIRST] * pt[_SECOND] * opening
        return cls(np.sqrt(np.maximum(squares, 1)), np.sqrt(np.maximum(squares.sum(axis=0), 6)))

    def mismatch(self, mass: FloatArray | float, second_mass: FloatArray | float) -> Mismatch:
        """How far each event is from a hypothesis, which is one for all events or one for each."""
        logs = np.log(self.dijets)
        # Row k takes dijet k for the Higgs boson, and its partner for the second particle.
        higgs_mismatch = logs - np.log(HIGGS_MASS)
        second_mismatch = logs[::-1] - np.log(second_mass)
        best = (higgs_mismatch**2 + second_mismatch**2).argmin(axis=0)
        events = np.arange(len(self.whole))
        m_higgs = self.dijets[best, events]
        m_second = self.dijets[5 - best, events]

        # m² = m₁² + m₂² + 2 p₁·p₂, whose last term scales with both dijets.
        cross_term = np.maximum(self.whole**2 - m_higgs**2 - m_second**2, 0)
        scaled_cross_term = cross_term * (HIGGS_MASS / m_higgs) * (second_mass / m_second)
        scaled = np.sqrt(HIGGS_MASS**2 + np.square(second_mass) + scaled_cross_term)
        reduced = np.maximum(self.whole - m_higgs - m_second, 0) + HIGGS_MASS + second_mass
        return Mismatch(
            higgs=higgs_mismatch[best, events],
            second=second_mismatch[best, events],
            scaled=np.log(scaled / mass),
            reduced=np.log(reduced / mass),
            plain=np.log(self.whole / mass),
        )

    def inputs(self, mass: FloatArray | float, second_mass: FloatArray | float) -> FloatArray:
        """(inputs, events): how well each event fits a hypothesis, and that hypothesis's own two masses."""
        mismatch = self.mismatch(mass, second_mass)
        ones = np.ones(len(self.whole))
        inputs = [
            _levelled(mismatch.higgs, 0.2),
            _levelled(mismatch.second, 0.2),
            _levelled(mismatch.scaled, 0.08),
            _levelled(mismatch.scaled, 0.3),
            _levelled(mismatch.reduced, 0.1),
            _levelled(mismatch.plain, 0.25),
            2 * np.exp(-0.5 * (mismatch.scaled / 0.06) ** 2) - 0.5,  # The peak itself.
            2 * np.log(mass / 500 * ones),
            1.5 * np.log(second_mass / HIGGS_MASS * ones),
        ]
        return np.array(inputs, np.float32)
