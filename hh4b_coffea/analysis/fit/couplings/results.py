"""What the scans of the couplings find."""

from dataclasses import dataclass

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.intervals import Intervals
from hh4b_coffea.stats.limits import Limits

# The rise of −2 ln L at 68% and 95% confidence.
RISES = {"68": 1.0, "95": 3.841}
RISES_IN_A_PLANE = {"68": 2.296, "95": 5.991}


@dataclass(frozen=True)
class LikelihoodScan:
    """The ``rise`` of the profiled −2 ln L above its least, at some ``values`` of a coupling and a strength of 1.

    It is least at ``best``. ``intervals`` has, for each entry of ``RISES``, where it lies below that.
    """

    values: list[float]
    rise: list[float]
    best: float
    intervals: dict[str, Intervals]


@dataclass(frozen=True)
class LeftOut:
    """A sample's median expected limit: its ``own``, and that of the signal ``predicted`` by the other samples.

    ``noise`` is the relative difference that the samples' statistics give the two at 1σ, and ``p`` the probability
    that their bins differ by those statistics alone. ``pull`` is the difference in a fitted μ over that noise: unlike
    the difference of the limits, it is Gaussian. It is ``trusted`` if the morphing of the others is, at its couplings.
    """

    couplings: dict[str, float]
    own: float
    predicted: float | None
    noise: float
    p: float
    pull: float
    trusted: bool


@dataclass(frozen=True)
class NegativeBins:
    """The ``bins`` whose four-tag signal morphs below zero at one ``value`` of a coupling, and which are set to zero.

    ``share`` is the size of their sum over that of the other bins.
    """

    value: float
    bins: list[int]
    share: float


@dataclass(frozen=True)
class Scan:
    """The ``limits`` on the strength at some ``values`` of a ``coupling``, and what follows from them.

    - ``production`` is the mode that the limits are on, or all.
    - ``samples`` has that coupling of each sample of the mode that leads the scan.
    - ``cross_sections`` are the theory's at those values, in fb, if every sample has one.
    - ``allowed`` is where the limit is above 1. It has an ``expected`` entry, which assumes no signal, and unless
      blind an ``observed`` one.
    - ``likelihood`` has the same entries, but its expected one assumes the Standard Model's signal.
    - ``left_out`` is by the name of the sample.
    - ``thin`` has the values at which the morphed signal is a small difference of large, noisy samples.
    - ``noise`` is the relative error that the samples' statistics give each limit.
    """

    coupling: str
    production: str
    samples: dict[str, float]
    values: list[float]
    limits: list[Limits]
    cross_sections: list[float] | None
    allowed: dict[str, Intervals]
    likelihood: dict[str, LikelihoodScan]
    left_out: dict[str, LeftOut]
    negative: list[NegativeBins]
    thin: list[float]
    noise: list[float]


@dataclass(frozen=True)
class LikelihoodPlane:
    """The ``rise`` of the profiled −2 ln L above its least, which is at ``best``, as (first coupling, second).

    ``contours`` has, for each entry of ``RISES_IN_A_PLANE``, some lines of (points, 2).
    """

    rise: FloatArray
    best: list[float]
    contours: dict[str, list[FloatArray]]


@dataclass(frozen=True)
class Plane:
    """The ``likelihood`` on a grid of two couplings, whose ``values`` are by their names. It is as in a ``Scan``.

    So is the ``noise`` at each point. It is that of the noisiest mode which leads one of the couplings.
    """

    values: dict[str, FloatArray]
    likelihood: dict[str, LikelihoodPlane]
    noise: FloatArray
