"""What a scan of the Higgs self-coupling κλ finds."""

from dataclasses import dataclass

from hh4b_coffea.stats.intervals import Intervals
from hh4b_coffea.stats.limits import Limits

# The rise of −2 ln L at 68% and 95% confidence.
RISES = {"68": 1.0, "95": 3.841}


@dataclass(frozen=True)
class LikelihoodScan:
    """The ``rise`` of the profiled −2 ln L above its least, at some ``values`` of κλ and a signal strength of 1.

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
    the difference of the limits, it is Gaussian.
    """

    kappa_lambda: float
    own: float
    predicted: float | None
    noise: float
    p: float
    pull: float


@dataclass(frozen=True)
class NegativeBins:
    """The ``bins`` whose four-tag signal morphs below zero at one κλ, and which are set to zero.

    ``share`` is the size of their sum over that of the other bins.
    """

    kappa_lambda: float
    bins: list[int]
    share: float


@dataclass(frozen=True)
class Scan:
    """The ``limits`` on the strength at some ``values`` of κλ, and what follows from them.

    - ``cross_sections`` are the theory's at those values, in fb, if every sample has one.
    - ``allowed`` is where the limit is above 1. It has an ``expected`` entry, which assumes no signal, and unless
      blind an ``observed`` one.
    - ``likelihood`` has the same entries, but its expected one assumes a signal at κλ = 1.
    - ``left_out`` is by the name of the sample.
    - ``thin`` has the values at which the morphed signal is a small difference of large, noisy samples.
    """

    values: list[float]
    limits: list[Limits]
    cross_sections: list[float] | None
    allowed: dict[str, Intervals]
    likelihood: dict[str, LikelihoodScan]
    left_out: dict[str, LeftOut]
    negative: list[NegativeBins]
    thin: list[float]
