"""The summary's keys for the scans of the couplings."""

from itertools import groupby

from hh4b_coffea.summary.entry import Entry

# Ranges of a coupling, each from low to high. An end that is None lies beyond the scan.
Ranges = list[tuple[float | None, float | None]]


class AllowedEntry(Entry):
    """Where the limit on the signal's strength is above 1: as ``observed``, and as ``expected`` with no signal."""

    observed: Ranges | None
    expected: Ranges

    def by_kind(self) -> dict[str, Ranges]:
        """The observed ranges, unless blind, and the expected ones."""
        kinds = {"observed": self.observed, "expected": self.expected}
        return {kind: ranges for kind, ranges in kinds.items() if ranges is not None}


class ProfileEntry(Entry):
    """The profile likelihood of a coupling at a strength of 1: the ``rise`` of −2 ln L at each of the ``values``.

    It is least at ``best``. The ``intervals`` are by confidence level: "68" and "95".
    """

    values: list[float]
    rise: list[float]
    best: float
    intervals: dict[str, Ranges]


class ProfilesEntry(Entry):
    """The profile likelihood as ``observed``, and as ``expected`` with the Standard Model's signal."""

    observed: ProfileEntry | None
    expected: ProfileEntry

    def by_kind(self) -> dict[str, ProfileEntry]:
        """The observed profile, unless blind, and the expected one."""
        kinds = {"observed": self.observed, "expected": self.expected}
        return {kind: profile for kind, profile in kinds.items() if profile is not None}


class LeftOutEntry(Entry):
    """A test of the morphing: one sample against the signal that the others predict at its couplings.

    Attributes:
        kappa_lambda: The sample's.
        couplings: All of the sample's.
        own: Its median expected limit.
        predicted: That of the predicted signal. None if it has no limit.
        noise: The relative difference that the samples' statistics give the two, at 1σ.
        p: The probability that their bins differ so much by those statistics alone.
        pull: The difference in a fitted μ, over its statistical error.
        trusted: Whether the morphing of the others is, at these couplings.
    """

    kappa_lambda: float
    couplings: dict[str, float]
    own: float
    predicted: float | None
    noise: float
    p: float
    pull: float
    trusted: bool | None


class NegativeBinsEntry(Entry):
    """The ``bins`` that morph below zero at one point, and are set to zero. ``share`` is their sum over the others'."""

    kappa_lambda: float
    kappa_2v: float = 1.0
    bins: list[int]
    share: float


class ScanEntry(Entry):
    """The scan of one coupling, with the others at 1, by the recommended method.

    Attributes:
        coupling: Its name.
        production: The mode that the limits are on, or "all".
        samples: That coupling of each sample that the signal is morphed from. Of κλ, those of ggF if there are any.
        values: Those scanned.
        expected: At each value, the limits on μ at −2σ … +2σ.
        observed: At each value. None while blind.
        cross_section: In fb, at each value. None if the samples give none.
        cross_section_is_mean: Whether the years' differ, so that this is their mean by luminosity.
        allowed: By the limits, at 95% CL.
        likelihood: The profile likelihood.
        leave_one_out: For each sample that the others can predict.
        negative_bins: For each value that has any.
        thin: The values at which the signal is a small difference of large, noisy samples.
        noise: At each value, the relative error that the samples' statistics give the limit.
        trusted: At each value, whether that is small.
    """

    coupling: str
    production: str
    samples: dict[str, float]
    values: list[float]
    expected: list[list[float]]
    observed: list[float | None] | None
    cross_section: list[float] | None
    cross_section_is_mean: bool
    allowed: AllowedEntry
    likelihood: ProfilesEntry
    leave_one_out: dict[str, LeftOutEntry]
    negative_bins: list[NegativeBinsEntry]
    thin: list[float]
    noise: list[float]
    trusted: list[bool]

    @property
    def digits(self) -> int:
        """How many to show after the point, in a value of this coupling."""
        return 1 if self.coupling == "kappa_lambda" else 2

    @property
    def untrusted(self) -> list[tuple[float, float]]:
        """The first and the last value of each stretch in which the morphing is not trusted."""
        stretches = []
        for is_trusted, group in groupby(zip(self.values, self.trusted, strict=False), key=lambda pair: pair[1]):
            values = [value for value, _ in group]
            if not is_trusted:
                stretches.append((values[0], values[-1]))
        return stretches


class ContoursEntry(Entry):
    """The profile likelihood of two couplings at a strength of 1.

    Attributes:
        rise: Of −2 ln L above its least, with a row for each value of the first coupling.
        best: Where it is least.
        contours: By confidence level, "68" and "95": some lines, each a list of points.
    """

    rise: list[list[float]]
    best: list[float]
    contours: dict[str, list[list[list[float]]]]


class PlaneEntry(Entry):
    """The scan of two couplings, with the others at 1.

    Attributes:
        values: Those of each, by its name.
        likelihood: As ``observed``, unless blind, and as ``expected`` with the Standard Model's signal.
        noise: At each point, as in a scan of one coupling.
        trusted_noise: The morphing is trusted where its noise is below this.
        samples: The points of those that lie in this plane.
    """

    values: dict[str, list[float]]
    likelihood: dict[str, ContoursEntry]
    noise: list[list[float]]
    trusted_noise: float
    samples: list[list[float]]
