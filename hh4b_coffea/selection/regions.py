"""Regions of the plane of the two dijet masses. A new shape is a subclass of ``Region``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Area, Selection

NO_REGION, SR, CR = 0, 1, 2
REGIONS = {"SR": SR, "CR": CR}
Masses = tuple[float, float]  # Of the leading and the subleading dijet, in GeV.
_LIGHTEST = 1e-3


class Region(ABC):
    """Says which events it holds, and how it moves."""

    @abstractmethod
    def holds(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray: ...

    def moved(self, shift: Masses) -> "Region":
        """The same shape, this much higher in each mass."""
        return MovedRegion(self, shift)


class Centred(Region):
    """All within some distance of a centre, which may be a point, a line or several of those."""

    radius: float

    @abstractmethod
    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        """In the units of ``radius``."""

    @abstractmethod
    def nearest_centre(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        """(2, events)."""

    def holds(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray:
        return self.distance(m_lead, m_subl) < self.radius


@dataclass(frozen=True)
class Circle(Centred):
    centre: Masses
    radius: float

    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        return np.hypot(m_lead - self.centre[0], m_subl - self.centre[1])

    def nearest_centre(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        return np.outer(self.centre, np.ones(len(m_lead)))


@dataclass(frozen=True)
class RelativeCircle(Circle):
    """Each mass's distance from the centre counts as a share of that mass."""

    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.hypot(1 - self.centre[0] / m_lead, 1 - self.centre[1] / m_subl)


@dataclass(frozen=True)
class Strip(Centred):
    """The leading mass is near the first of ``centre``, and the other may be anything."""

    centre: Masses
    radius: float

    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        return np.abs(m_lead - np.float64(self.centre[0]))

    def nearest_centre(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        return np.array([np.full(len(m_lead), self.centre[0]), m_subl])


@dataclass(frozen=True)
class Union(Centred):
    """Each part's distance counts as a share of its own radius."""

    parts: tuple[Centred, ...]
    radius: float = 1.0

    def _shares(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        return np.array([part.distance(m_lead, m_subl) / part.radius for part in self.parts])

    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        return self._shares(m_lead, m_subl).min(axis=0) if self.parts else np.full(np.shape(m_lead), np.inf)

    def nearest_centre(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        centres = np.array([part.nearest_centre(m_lead, m_subl) for part in self.parts])
        return centres[self._shares(m_lead, m_subl).argmin(axis=0), :, np.arange(len(m_lead))].T


@dataclass(frozen=True)
class Box(Region):
    """Each side is a low and a high mass."""

    lead: tuple[float, float]
    subl: tuple[float, float]

    def holds(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray:
        return (self.lead[0] < m_lead) & (m_lead < self.lead[1]) & (self.subl[0] < m_subl) & (m_subl < self.subl[1])


@dataclass(frozen=True)
class MovedRegion(Region):
    original: Region
    shift: Masses

    def holds(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray:
        lead, subl = m_lead - np.float64(self.shift[0]), m_subl - np.float64(self.shift[1])
        return self.original.holds(np.maximum(lead, _LIGHTEST), np.maximum(subl, _LIGHTEST))


_SHAPES: dict[str, Callable[[Masses, float], Centred]] = {"relative": RelativeCircle, "circle": Circle, "strip": Strip}


def _parts(areas: list[Area]) -> list[Centred]:
    return [_SHAPES[one.shape](one.centre, one.radius) for one in areas]


def signal_region(selection: Selection) -> Centred:
    first = _SHAPES[selection.sr_shape](selection.sr_centre, selection.sr_radius)
    return Union((first, *_parts(selection.sr_also))) if selection.sr_also else first


def sideband_region(selection: Selection) -> Centred:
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
        control: Region = Box(*selection.cr_box)
        if selection.cr_shape != "box":
            control = _SHAPES[selection.cr_shape](selection.control_centre, selection.cr_radius)
        excluded = Union(tuple(_parts(selection.cr_without)))
        peaks = Union(tuple(_parts(selection.sideband_without)))
        return cls(signal_region(selection), control, sideband_region(selection), excluded, peaks)

    def moved(self, shift: Masses) -> "MassRegions":
        return replace(
            self,
            signal=self.signal.moved(shift),
            control=self.control.moved(shift),
            sideband=self.sideband.moved(shift),
        )

    def codes(self, m_lead: FloatArray, m_subl: FloatArray) -> IntArray:
        """``SR``, ``CR`` or ``NO_REGION``, for each event."""
        inside = [region.holds(m_lead, m_subl) for region in (self.signal, self.excluded, self.control)]
        return np.select(inside, [SR, NO_REGION, CR], NO_REGION).astype(np.int8)

    def in_sideband(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray:
        """The CR is part of the sideband, and the SR never is."""
        beyond = self.sideband.holds(m_lead, m_subl) & ~self.peaks.holds(m_lead, m_subl)
        around = self.control.holds(m_lead, m_subl) | beyond
        return around & ~self.signal.holds(m_lead, m_subl) & ~self.excluded.holds(m_lead, m_subl)
