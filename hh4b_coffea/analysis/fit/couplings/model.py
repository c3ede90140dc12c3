"""The fit model of HH at any couplings, in which μ scales one production mode or all."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hh4b_coffea.analysis.fit.couplings.bases import Morphing
from hh4b_coffea.analysis.fit.names import safe_names
from hh4b_coffea.analysis.fit.simulated.net_signal import NetSignal, summed_signals
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import MODES, STANDARD_MODEL, missing_points
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.morphing import CouplingValues
from hh4b_coffea.stats.processes import Process

ALL_MODES = "all"


def _with_held_signal(model: FitModel, production: str, signal: Process) -> FitModel:
    """The model with this net signal as one more background.

    Where it is negative, the multijet template has absorbed more of it than the data hold. That much is taken out of
    the template, so that no background has a negative bin.
    """
    name, multijet = next(iter(model.backgrounds.items()))
    lowered = replace(multijet, nominal=multijet.nominal - signal.deficit.nominal)
    if lowered.nominal.min() < 0:
        raise FitError(f"there is more {MODES[production].title} signal than the three-tag data hold")
    (held,) = safe_names([f"hh_{production}"], taken=model.backgrounds)
    return replace(model, backgrounds=model.backgrounds | {name: lowered, held: signal.excess})


@dataclass(frozen=True)
class CouplingModel:
    """A fit's ``background``, whose own signal is not used, and the samples of some production ``modes``, by name.

    The methods take only the couplings that are not 1. A mode whose samples do not reach those is as in the Standard
    Model. Their ``production`` is a mode's name, or ``ALL_MODES``.
    """

    background: FitModel
    modes: dict[str, Morphing]

    def leading_modes(self, couplings: Collection[str]) -> list[Morphing]:
        """For each of these couplings, the first mode that depends on it.

        It is empty if a coupling has no such mode, or if one's samples do not give it at all values of the couplings.
        """
        leading = {}
        for name in couplings:
            mode = next((mode for mode in self.modes.values() if name in MODES[mode.production].couplings), None)
            if mode is None or missing_points(mode.production, mode.points, couplings):
                return []
            leading[mode.production] = mode
        return list(leading.values())

    def _scaled_modes(self, production: str) -> list[Morphing]:
        return [mode for name, mode in self.modes.items() if production in (name, ALL_MODES)]

    @staticmethod
    def _point_of(mode: Morphing, couplings: CouplingValues) -> CouplingValues:
        point = {**STANDARD_MODEL, **couplings}
        return point if mode.reaches(point) else STANDARD_MODEL

    def signal(self, couplings: CouplingValues, production: str = ALL_MODES) -> NetSignal:
        """That of one mode, or the sum."""
        signals = [mode.signal(self._point_of(mode, couplings)) for mode in self._scaled_modes(production)]
        return summed_signals(signals, np.ones(len(signals)))

    def cross_section(self, couplings: CouplingValues, production: str = ALL_MODES) -> float | None:
        """That of the same signal in fb, or None unless every sample has one."""
        by_mode = [mode.cross_section(self._point_of(mode, couplings)) for mode in self._scaled_modes(production)]
        return None if None in by_mode else sum(filter(None, by_mode))

    def at(self, couplings: CouplingValues, production: str = ALL_MODES) -> FitModel:
        """The model in which μ scales that signal. Any other mode is held at its expected rate."""
        model = self.background.with_signal(self.signal(couplings, production).net)
        for other in self.modes:
            if production not in (other, ALL_MODES):
                model = _with_held_signal(model, other, self.signal(couplings, other).net)
        return model

    @cached_property
    def datasets(self) -> dict[str, FloatArray]:
        """The counts for a likelihood scan: ``expected`` in the Standard Model, and unless blind ``observed``."""
        datasets = {"expected": self.at({}).expected(1.0)}
        if not self.background.blind:
            datasets["observed"] = self.background.data
        return datasets
