"""The summary's keys for the scan of the Higgs self-coupling, κλ."""

from hh4b_coffea.summary.entry import Entry

# Ranges of κλ, each from low to high. An end that is None lies beyond the scan.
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
    """The profile likelihood of κλ at a strength of 1: the ``rise`` of −2 ln L at each of the ``values``.

    It is least at ``best``. The ``intervals`` are by confidence level: "68" and "95".
    """

    values: list[float]
    rise: list[float]
    best: float
    intervals: dict[str, Ranges]


class ProfilesEntry(Entry):
    """The profile likelihood as ``observed``, and as ``expected`` with a signal at κλ = 1."""

    observed: ProfileEntry | None
    expected: ProfileEntry

    def by_kind(self) -> dict[str, ProfileEntry]:
        """The observed profile, unless blind, and the expected one."""
        kinds = {"observed": self.observed, "expected": self.expected}
        return {kind: profile for kind, profile in kinds.items() if profile is not None}


class LeftOutEntry(Entry):
    """A test of the morphing: one sample against the signal that the others predict at its κλ.

    Attributes:
        kappa_lambda: The sample's.
        own: Its median expected limit.
        predicted: That of the predicted signal. None if it has no limit.
        noise: The relative difference that the samples' statistics give the two, at 1σ.
        p: The probability that their bins differ so much by those statistics alone.
        pull: The difference in a fitted μ, over its statistical error.
    """

    kappa_lambda: float
    own: float
    predicted: float | None
    noise: float
    p: float
    pull: float


class NegativeBinsEntry(Entry):
    """The ``bins`` that morph below zero at one κλ, and are set to zero. ``share`` is their sum over the others'."""

    kappa_lambda: float
    bins: list[int]
    share: float


class KappaLambdaEntry(Entry):
    """The scan, with the recommended method.

    Attributes:
        samples: The κλ of each sample that the signal is morphed from.
        values: Those scanned.
        expected: At each value, the limits on μ at −2σ … +2σ.
        observed: At each value. None while blind.
        cross_section: In fb, at each value. None if the samples give none.
        cross_section_is_mean: Whether the years' differ, so that this is their mean by luminosity.
        allowed: By the limits, at 95% CL.
        likelihood: The profile likelihood.
        leave_one_out: By sample. It is empty with fewer than four.
        negative_bins: For each value that has any.
        thin: The values at which the signal is a small difference of large, noisy samples.
    """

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
