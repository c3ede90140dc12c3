"""Regions of the mass plane: that of the two dijet masses, or the space of a table's one to three.

Each method takes one array for each mass. A new shape is a subclass of ``Region``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Area, Selection

# The codes of an event's region.
NO_REGION = 0
SR = 1
CR = 2
REGIONS = {"SR": SR, "CR": CR}
Masses = tuple[float, ...]  # A point of the plane.
_LIGHTEST = 1e-3  # GeV. A relative distance has no meaning for a mass that a shift has made negative.


def _length(components: Iterable[FloatArray]) -> FloatArray:
    first, *others = components
    return reduce(np.hypot, others, np.abs(first))


class Region(ABC):
    """A part of the mass plane."""

    @abstractmethod
    def holds(self, *masses: FloatArray) -> BoolArray:
        """Which of these events lie inside."""

    def moved(self, shift: Masses) -> "Region":
        """The same shape, this much higher in each mass."""
        return MovedRegion(self, shift)


class Centred(Region):
    """A region of all within some distance of a centre, which may be a point, a line or several of those."""

    radius: float

    @abstractmethod
    def distance(self, *masses: FloatArray) -> FloatArray:
        """Each event's distance from the centre, in the units of ``radius``."""

    @abstractmethod
    def nearest_centre(self, *masses: FloatArray) -> FloatArray:
        """(masses, n): the point of the centre that is nearest to each event."""

    def holds(self, *masses: FloatArray) -> BoolArray:
        return self.distance(*masses) < self.radius


@dataclass(frozen=True)
class Circle(Centred):
    """A circle, with a ``radius`` in GeV."""

    centre: Masses
    radius: float

    def distance(self, *masses: FloatArray) -> FloatArray:
        return _length(mass - centre for mass, centre in zip(masses, self.centre, strict=True))

    def nearest_centre(self, *masses: FloatArray) -> FloatArray:
        return np.outer(self.centre, np.ones(len(masses[0])))


@dataclass(frozen=True)
class RelativeCircle(Circle):
    """A circle in which each mass's distance from the centre counts as a share of that mass."""

    def distance(self, *masses: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return _length(1 - centre / mass for mass, centre in zip(masses, self.centre, strict=True))


@dataclass(frozen=True)
class Strip(Centred):
    """A strip: the first mass is near the first of ``centre``, and any other may be anything."""

    centre: Masses
    radius: float

    def distance(self, *masses: FloatArray) -> FloatArray:
        return np.abs(masses[0] - np.float64(self.centre[0]))

    def nearest_centre(self, *masses: FloatArray) -> FloatArray:
        return np.array([np.full(len(masses[0]), self.centre[0]), *masses[1:]])


@dataclass(frozen=True)
class Union(Centred):
    """Several regions as one. Each part's distance counts as a share of its own radius."""

    parts: tuple[Centred, ...]
    radius: float = 1.0

    def _shares(self, *masses: FloatArray) -> FloatArray:
        """(parts, n): each event's distance from each part."""
        return np.array([part.distance(*masses) / part.radius for part in self.parts])

    def distance(self, *masses: FloatArray) -> FloatArray:
        if not self.parts:
            return np.full(np.shape(masses[0]), np.inf)
        return self._shares(*masses).min(axis=0)

    def nearest_centre(self, *masses: FloatArray) -> FloatArray:
        centres = np.array([part.nearest_centre(*masses) for part in self.parts])
        nearest_part = self._shares(*masses).argmin(axis=0)
        return centres[nearest_part, :, np.arange(len(masses[0]))].T


@dataclass(frozen=True)
class Box(Region):
    """A rectangle. Each of its ``sides`` is a low and a high mass."""

    sides: tuple[tuple[float, float], ...]

    def holds(self, *masses: FloatArray) -> BoolArray:
        within = [(low < mass) & (mass < high) for mass, (low, high) in zip(masses, self.sides, strict=True)]
        return np.logical_and.reduce(within)


@dataclass(frozen=True)
class MovedRegion(Region):
    """The ``original`` region, higher in each mass by its ``shift``."""

    original: Region
    shift: Masses

    def holds(self, *masses: FloatArray) -> BoolArray:
        moved_back = [mass - np.float64(shift) for mass, shift in zip(masses, self.shift, strict=True)]
        return self.original.holds(*(np.maximum(mass, _LIGHTEST) for mass in moved_back))


NOWHERE = Union(())

_SHAPES: dict[str, Callable[[Masses, float], Centred]] = {"relative": RelativeCircle, "circle": Circle, "strip": Strip}


def _parts(areas: list[Area]) -> tuple[Centred, ...]:
    return tuple(_SHAPES[area.shape](area.centre, area.radius) for area in areas)


def signal_region(selection: Selection) -> Centred:
    """The SR of a config, with all its parts."""
    first = _SHAPES[selection.sr_shape](selection.sr_centre, selection.sr_radius)
    return Union((first, *_parts(selection.sr_also))) if selection.sr_also else first


def half_width_of_sr(selection: Selection) -> float:
    """About how far the SR reaches from its centre, in the first mass."""
    return selection.sr_radius * (selection.sr_centre[0] if selection.sr_shape == "relative" else 1)


def sideband_region(selection: Selection) -> Centred:
    """The outline of a config's sideband, before anything is cut out of it."""
    shape = _SHAPES["strip" if selection.cr_shape == "strip" else "circle"]
    return shape(selection.control_centre, selection.sideband_radius)


@dataclass(frozen=True)
class MassRegions:
    """The SR, and around it the CR and the sideband. The outer two are given whole: the SR is cut out of them here.

    So is what the config has ``excluded``. The ``peaks`` of ZZ and ZH are cut out of the sideband beyond the CR: FvT
    would take them for multijet events, and carry them into the SR. Both stay in their place when the others move.
    """

    signal: Region
    control: Region
    sideband: Region
    excluded: Region
    peaks: Region

    @classmethod
    def of(cls, selection: Selection) -> "MassRegions":
        """The regions of a config."""
        if selection.cr_shape == "box":
            control: Region = Box(selection.cr_box)
        else:
            control = _SHAPES[selection.cr_shape](selection.control_centre, selection.cr_radius)
        excluded = Union(_parts(selection.cr_without))
        peaks = Union(_parts(selection.sideband_without))
        return cls(signal_region(selection), control, sideband_region(selection), excluded, peaks)

    def moved(self, shift: Masses) -> "MassRegions":
        """The SR, the CR and the sideband, this much higher in each mass."""
        return replace(
            self,
            signal=self.signal.moved(shift),
            control=self.control.moved(shift),
            sideband=self.sideband.moved(shift),
        )

    def codes(self, *masses: FloatArray) -> IntArray:
        """``SR``, ``CR`` or ``NO_REGION``, for each event."""
        inside = [region.holds(*masses) for region in (self.signal, self.excluded, self.control)]
        return np.select(inside, [SR, NO_REGION, CR], NO_REGION).astype(np.int8)

    def in_sideband(self, *masses: FloatArray) -> BoolArray:
        """Which events lie in the sideband. The CR is part of it, and the SR never is."""
        beyond = self.sideband.holds(*masses) & ~self.peaks.holds(*masses)
        around = self.control.holds(*masses) | beyond
        return around & ~self.signal.holds(*masses) & ~self.excluded.holds(*masses)
