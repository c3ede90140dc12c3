"""What the summary and the warnings say of the couplings."""

from collections.abc import Iterator

from hh4b_coffea.analysis.fit.couplings.bases import TRUSTED_NOISE
from hh4b_coffea.analysis.fit.couplings.doubts import scan_doubts
from hh4b_coffea.analysis.fit.couplings.model import CouplingModel
from hh4b_coffea.analysis.fit.couplings.results import LeftOut, LikelihoodPlane, NegativeBins, Plane, Scan
from hh4b_coffea.analysis.fit.couplings.running import CouplingResults
from hh4b_coffea.config.couplings import COUPLING_TITLES, MODES, remedy, varied_couplings
from hh4b_coffea.config.schema import Config
from hh4b_coffea.summary.couplings import (
    AllowedEntry,
    ContoursEntry,
    LeftOutEntry,
    NegativeBinsEntry,
    PlaneEntry,
    ProfileEntry,
    ProfilesEntry,
    ScanEntry,
)
from hh4b_coffea.work.records import fields_of

_DIGITS = 4  # After the point, in the many numbers of a plane.


def _profiles(scan: Scan) -> ProfilesEntry:
    profiles = {kind: ProfileEntry.of(profile) for kind, profile in scan.likelihood.items()}
    return ProfilesEntry(observed=profiles.get("observed"), expected=profiles["expected"])


def _left_out(test: LeftOut) -> LeftOutEntry:
    return LeftOutEntry(kappa_lambda=test.couplings["kappa_lambda"], **fields_of(test))


def _negative_bins(coupling: str, negative: NegativeBins) -> NegativeBinsEntry:
    point = {"kappa_lambda": 1.0, coupling: negative.value}
    return NegativeBinsEntry(**point, bins=negative.bins, share=negative.share)


def scan_entry(scan: Scan, config: Config) -> ScanEntry:
    """The results of one coupling's scan."""
    return ScanEntry(
        coupling=scan.coupling,
        production=scan.production,
        samples=scan.samples,
        values=scan.values,
        expected=[limits.expected for limits in scan.limits],
        observed=[limits.observed for limits in scan.limits] if "observed" in scan.allowed else None,
        cross_section=scan.cross_sections,
        cross_section_is_mean=any(len(set(config.cross_sections(name))) > 1 for name in scan.samples),
        allowed=AllowedEntry(observed=scan.allowed.get("observed"), expected=scan.allowed["expected"]),
        likelihood=_profiles(scan),
        leave_one_out={name: _left_out(test) for name, test in scan.left_out.items()},
        negative_bins=[_negative_bins(scan.coupling, bins) for bins in scan.negative],
        thin=scan.thin,
        noise=scan.noise,
        trusted=[noise < TRUSTED_NOISE for noise in scan.noise],
    )


def _contours(likelihood: LikelihoodPlane) -> ContoursEntry:
    contours = {level: [line.round(_DIGITS).tolist() for line in lines] for level, lines in likelihood.contours.items()}
    return ContoursEntry(rise=likelihood.rise.round(_DIGITS).tolist(), best=likelihood.best, contours=contours)


def plane_entry(plane: Plane, model: CouplingModel) -> PlaneEntry:
    """The results in two couplings."""
    points = [point for mode in model.leading_modes(plane.values) for point in mode.points]
    in_the_plane = [point for point in points if set(varied_couplings([point])) <= plane.values.keys()]
    return PlaneEntry(
        values={name: values.round(_DIGITS).tolist() for name, values in plane.values.items()},
        likelihood={kind: _contours(likelihood) for kind, likelihood in plane.likelihood.items()},
        noise=plane.noise.round(_DIGITS).tolist(),
        trusted_noise=TRUSTED_NOISE,
        samples=[[point[name] for name in plane.values] for point in in_the_plane],
    )


def _missing_scans(results: CouplingResults, config: Config) -> Iterator[str]:
    """For samples that were meant for a scan, or for the limits by production mode, and give none."""
    for production, signals in config.signals_by_production.items():
        points = list(signals.values())
        if len({point["kappa_lambda"] for point in points}) == 2 and not config.has_vbf_signal:
            advice = remedy(production, points, ["kappa_lambda"])
            yield f"There is no κλ scan, which needs signals at three different values of kappa_lambda. {advice}."
        if config.has_vbf_signal and production not in results.model.modes:
            title = MODES[production].title
            yield f"There is no limit on {title} as a whole, which needs the SM. {remedy(production, points, [])}."


def _unscanned_modes(results: CouplingResults) -> Iterator[str]:
    """For a mode that depends on κλ, and yet stays as it is in that scan."""
    for production, mode in results.model.modes.items():
        advice = remedy(production, mode.points, ["kappa_lambda"])
        if advice and "kappa_lambda" in results.scans:
            yield f"In the κλ scan, {MODES[production].title} stays as it is in the SM, for want of samples. {advice}."


def coupling_warnings(results: CouplingResults, config: Config) -> Iterator[str]:
    """The doubts about the scans, and why one is missing."""
    yield from _missing_scans(results, config)
    yield from _unscanned_modes(results)
    for coupling, scan in results.scans.items():
        if isinstance(scan, Scan):
            yield from scan_doubts(scan)
        else:
            yield f"The {COUPLING_TITLES[coupling]} scan failed: {scan.reason}."
    for couplings, plane in results.planes.items():
        if not isinstance(plane, Plane):
            yield f"The contours in {' and '.join(COUPLING_TITLES[name] for name in couplings)} failed: {plane.reason}."
