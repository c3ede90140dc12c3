"""Regions of the plane of the two dijet masses. A new shape is a subclass of ``Region``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection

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


@dataclass(frozen=True)
class Circle(Region):
    centre: Masses
    radius: float

    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        """From the centre, in the units of ``radius``."""
        return np.hypot(m_lead - self.centre[0], m_subl - self.centre[1])

    def holds(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray:
        return self.distance(m_lead, m_subl) < self.radius


@dataclass(frozen=True)
class RelativeCircle(Circle):
    """Each mass's distance from the centre counts as a share of that mass."""

    def distance(self, m_lead: FloatArray, m_subl: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.hypot(1 - self.centre[0] / m_lead, 1 - self.centre[1] / m_subl)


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


def signal_region(selection: Selection) -> Circle:
    shape = Circle if selection.sr_shape == "circle" else RelativeCircle
    return shape(selection.sr_centre, selection.sr_radius)


def sideband_circle(selection: Selection) -> Circle:
    return Circle(selection.control_centre, selection.sideband_radius)


@dataclass(frozen=True)
class MassRegions:
    """The SR, and around it the CR and the sideband. The outer two are given whole: the SR is cut out of them here."""

    signal: Region
    control: Region
    sideband: Region

    @classmethod
    def of(cls, selection: Selection) -> "MassRegions":
        is_circle = selection.cr_shape == "circle"
        control = Circle(selection.control_centre, selection.cr_radius) if is_circle else Box(*selection.cr_box)
        return cls(signal_region(selection), control, sideband_circle(selection))

    def moved(self, shift: Masses) -> "MassRegions":
        return MassRegions(self.signal.moved(shift), self.control.moved(shift), self.sideband.moved(shift))

    def codes(self, m_lead: FloatArray, m_subl: FloatArray) -> IntArray:
        """``SR``, ``CR`` or ``NO_REGION``, for each event."""
        inside = [self.signal.holds(m_lead, m_subl), self.control.holds(m_lead, m_subl)]
        return np.select(inside, [SR, CR], NO_REGION).astype(np.int8)

    def in_sideband(self, m_lead: FloatArray, m_subl: FloatArray) -> BoolArray:
        """The CR is part of the sideband, and the SR never is."""
        around = self.control.holds(m_lead, m_subl) | self.sideband.holds(m_lead, m_subl)
        return around & ~self.signal.holds(m_lead, m_subl)
