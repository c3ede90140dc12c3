"""The parameters of a model's likelihood, by name, and the points that a fit moves through.

A *point* is an array with a coordinate for each parameter, in three groups:

1. the strengths: μ, and then those of any further signals;
2. the nuisance parameters θ, each with a unit Gaussian constraint;
3. the *scales*, which multiply whole bins: a channel's free normalisation, and the factors γ and γ' for the
   statistical error of one bin's background and signal. A scale's coordinate is its logarithm, so it stays positive.

A parameter's *value* is what pyhf has: its coordinate, or for a scale the factor itself.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.model import (
    BACKGROUND_STATISTICS,
    NORMALISATION,
    NORMALISATION_RANGE,
    SIGNAL_STATISTICS,
    SIGNAL_STATISTICS_SOURCE,
    FitModel,
)
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.stats.signals import MU

_STATISTICS_RANGE = (1e-4, np.inf)
_BACKGROUND_STATISTICS_SOURCE = "statistical"


@dataclass(frozen=True)
class BinScale:
    """A parameter that multiplies some ``bins`` of some ``processes``, which are places in ``FitModel.processes``.

    ``width`` is that of its Gaussian constraint around 1, and infinite for a free one.
    """

    name: str
    source: str
    width: float
    processes: slice
    bins: slice

    @property
    def log_range(self) -> FloatArray:
        """Its lowest and its highest coordinate."""
        return np.log(NORMALISATION_RANGE if np.isinf(self.width) else _STATISTICS_RANGE)


def _statistical_scales(name: str, source: str, total: Process, processes: slice, bins: slice) -> list[BinScale]:
    """A scale for each of one channel's bins in which the ``total`` of these processes has events and an error."""
    scales = []
    for number, place in enumerate(range(bins.start, bins.stop)):
        events = total.nominal[place]
        error = np.sqrt(total.variance[place])
        if error > 0 and events > 0:
            scales.append(BinScale(f"{name}[{number}]", source, error / events, processes, slice(place, place + 1)))
    return scales


def _scales(model: FitModel) -> list[BinScale]:
    signal = slice(0, 1)
    first_background = slice(1, 2)
    backgrounds = slice(1, 1 + len(model.backgrounds))
    whole_background = Process(model.background, model.background_variance)
    scales = []
    for channel, bins in model.spans():
        if channel.floats:
            scales.append(BinScale(channel.parameter(NORMALISATION), "normalisation", np.inf, first_background, bins))
        scales += _statistical_scales(
            channel.parameter(BACKGROUND_STATISTICS), _BACKGROUND_STATISTICS_SOURCE, whole_background, backgrounds, bins
        )
        scales += _statistical_scales(
            channel.parameter(SIGNAL_STATISTICS), SIGNAL_STATISTICS_SOURCE, model.fitted_signal, signal, bins
        )
    return scales


class ModelParameters:
    """All the parameters of a model.

    ``names``, the constraints' ``widths`` and the coordinates' ``lowest`` and ``highest`` are in the order of a point.
    The three groups lie at the slices ``strengths``, ``thetas`` and ``logs``, and ``scales`` describes the last.
    ``sources`` has, by name, the source of uncertainty of every parameter but μ.
    """

    def __init__(self, model: FitModel) -> None:
        strengths = [MU, *model.further]
        nuisances = model.nuisances
        self.scales = _scales(model)
        self.names = [*strengths, *nuisances, *(scale.name for scale in self.scales)]
        self._places = {name: place for place, name in enumerate(self.names)}

        self.strengths = slice(0, len(strengths))
        self.thetas = slice(self.strengths.stop, self.strengths.stop + len(nuisances))
        self.logs = slice(self.thetas.stop, len(self.names))

        self.sources = dict.fromkeys(model.further, "signals")
        self.sources |= {nuisance: model.source_of(nuisance) for nuisance in nuisances}
        self.sources |= {scale.name: scale.source for scale in self.scales}

        self.widths = np.full(len(self.names), np.inf)
        self.widths[self.thetas] = 1.0
        self.lowest = np.full(len(self.names), -np.inf)
        self.highest = np.full(len(self.names), np.inf)
        for place, scale in enumerate(self.scales, self.logs.start):
            self.widths[place] = scale.width
            self.lowest[place], self.highest[place] = scale.log_range

    def __len__(self) -> int:
        return len(self.names)

    def place(self, name: str) -> int:
        """Where a parameter lies in a point."""
        return self._places[name]

    def places(self, names: Iterable[str]) -> list[int]:
        """Where these parameters lie in a point."""
        return [self._places[name] for name in names]

    def is_scale(self, name: str) -> bool:
        """Whether this parameter's coordinate is the logarithm of its value."""
        return self.place(name) >= self.logs.start

    def belongs_to_one_bin(self, name: str) -> bool:
        """Whether this parameter is the statistical error of a single bin, be that a scale or a log-normal."""
        return name.endswith("]") or self.sources.get(name) == SIGNAL_STATISTICS_SOURCE

    @property
    def constrained(self) -> list[str]:
        """The names of the parameters that have a Gaussian constraint. The others are free."""
        return [name for name, width in zip(self.names, self.widths, strict=True) if np.isfinite(width)]

    def _places_by_bin(self, source: str) -> dict[int, int]:
        numbered = enumerate(self.scales, self.logs.start)
        return {scale.bins.start: place for place, scale in numbered if scale.source == source}

    @property
    def background_gammas(self) -> dict[int, int]:
        """For each bin that has one, the place of its γ."""
        return self._places_by_bin(_BACKGROUND_STATISTICS_SOURCE)

    @property
    def signal_gammas(self) -> dict[int, int]:
        """For each bin that has one, the place of its γ'."""
        return self._places_by_bin(SIGNAL_STATISTICS_SOURCE)

    def nominal(self, mu: float = 0.0) -> FloatArray:
        """The point with this μ, any further signal as expected, and every other parameter at its nominal value."""
        point = np.zeros(len(self))
        point[self.strengths] = 1.0
        point[self.place(MU)] = mu
        return point

    def coordinate(self, point: FloatArray, name: str) -> float:
        """One parameter's coordinate in a point."""
        return float(point[self.place(name)])

    def moved(self, point: FloatArray, coordinates: Mapping[str, float]) -> FloatArray:
        """A copy of the point with these coordinates, by name."""
        moved = point.copy()
        moved[self.places(coordinates)] = list(coordinates.values())
        return moved

    def within_range(self, point: FloatArray) -> FloatArray:
        """The nearest point at which every parameter lies within its range."""
        return np.clip(point, self.lowest, self.highest)

    def values(self, point: FloatArray) -> FloatArray:
        """The value of every parameter at a point."""
        return np.concatenate([point[: self.logs.start], np.exp(point[self.logs])])

    def value_slopes(self, point: FloatArray) -> FloatArray:
        """The derivative of each parameter's value in its coordinate."""
        return np.concatenate([np.ones(self.logs.start), np.exp(point[self.logs])])
