"""One production mode's signal at any couplings, morphed from its samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.simulated.net_signal import NetSignal, summed_signals
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.couplings import MODES
from hh4b_coffea.stats.morphing import CouplingValues, can_reach, morphing_matrix, term_values

# The morphing is trusted where the samples' statistics move the limit by less than this share, at 1σ.
TRUSTED_NOISE = 0.05


class Basis(NamedTuple):
    """One sample of the morphing: its ``signal`` in the fit's bins. ``cross_section`` is in fb, if known.

    In the morphing it counts by the inverse square of its ``error``, of which only the ratio to the others' matters.
    """

    name: str
    couplings: CouplingValues
    signal: NetSignal
    cross_section: float | None = None
    error: float = 1.0


def negative_bins(four_tag: FloatArray) -> BoolArray:
    """The bins of a morphed four-tag signal that lie below zero by more than rounding.

    Unlike the net signal, only the samples' noise or a mistake can make it so.
    """
    return four_tag < -1e-9 * four_tag.max()


@dataclass(frozen=True)
class Morphing:
    """The samples of the ``production`` mode of this name. Their methods take a value for each of its couplings."""

    production: str
    bases: tuple[Basis, ...]

    @property
    def points(self) -> list[CouplingValues]:
        """The couplings of each sample."""
        return [basis.couplings for basis in self.bases]

    def without(self, left_out: Basis) -> "Morphing":
        return replace(self, bases=tuple(basis for basis in self.bases if basis is not left_out))

    def reaches(self, couplings: CouplingValues) -> bool:
        """Whether the samples fix the signal at these couplings. Elsewhere, no other method has a meaning."""
        return can_reach(MODES[self.production].terms, self.points, couplings)

    @cached_property
    def _matrix(self) -> FloatArray:
        errors = np.array([basis.error for basis in self.bases])
        return morphing_matrix(MODES[self.production].terms, self.points, errors)

    def weights(self, couplings: CouplingValues) -> FloatArray:
        """The factor with which each sample enters the signal. Some are negative."""
        return term_values(MODES[self.production].terms, couplings) @ self._matrix

    def weighted_sum(self, couplings: CouplingValues) -> NetSignal:
        """That of the samples, with their noise."""
        return summed_signals([basis.signal for basis in self.bases], self.weights(couplings))

    def signal(self, couplings: CouplingValues) -> NetSignal:
        """The same, but its net counts are 0 in any ``negative_bins``."""
        morphed = self.weighted_sum(couplings)
        counts = np.where(negative_bins(morphed.four_tag), 0, morphed.net.nominal)
        return replace(morphed, net=replace(morphed.net, nominal=counts))

    def cross_section(self, couplings: CouplingValues) -> float | None:
        """In fb, or None unless every sample has one."""
        known = [basis.cross_section for basis in self.bases if basis.cross_section]
        return float(self.weights(couplings) @ known) if len(known) == len(self.bases) else None

    def noise(self, couplings: CouplingValues, background: FloatArray) -> float:
        """The relative error that the samples' statistics give a limit on this signal.

        A limit goes as 1 / √(Σ s² / b). Noise in s scatters that sum, and also adds Σ var(s) / b to it.
        """
        weights = self.weights(couplings)
        counts = weights @ [basis.signal.net.nominal for basis in self.bases]
        variance = weights**2 @ [basis.signal.net.variance for basis in self.bases]
        sensitivity = (counts**2 / background).sum()
        if not sensitivity:
            return 0.0
        scatter = np.sqrt((counts / background) ** 2 @ variance)
        bias = (variance / background).sum() / 2
        return float(np.hypot(scatter, bias) / sensitivity)
