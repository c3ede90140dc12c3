"""What the summary and the warnings say of the κλ scan."""

from collections.abc import Iterator

from hh4b_coffea.analysis.fit.doubts import scan_doubts
from hh4b_coffea.analysis.fit.kappa_lambda.results import Scan
from hh4b_coffea.analysis.fit.results import CouplingScan, SearchResults
from hh4b_coffea.config.schema import Config
from hh4b_coffea.summary.kappa_lambda import (
    AllowedEntry,
    KappaLambdaEntry,
    LeftOutEntry,
    NegativeBinsEntry,
    ProfileEntry,
    ProfilesEntry,
)


def _profiles(scan: Scan) -> ProfilesEntry:
    profiles = {kind: ProfileEntry.of(profile) for kind, profile in scan.likelihood.items()}
    return ProfilesEntry(observed=profiles.get("observed"), expected=profiles["expected"])


def kappa_lambda_entry(scanned: CouplingScan | None, config: Config) -> KappaLambdaEntry | None:
    """The scan's results. None if there was no scan, or if it failed."""
    if scanned is None or not isinstance(scanned.result, Scan):
        return None
    scan = scanned.result
    bases = scanned.request.bases
    return KappaLambdaEntry(
        samples={basis.name: basis.kappa_lambda for basis in bases},
        values=scan.values,
        expected=[limits.expected for limits in scan.limits],
        observed=None if scanned.request.model.blind else [limits.observed for limits in scan.limits],
        cross_section=scan.cross_sections,
        cross_section_is_mean=any(len(set(config.cross_sections(basis.name))) > 1 for basis in bases),
        allowed=AllowedEntry(observed=scan.allowed.get("observed"), expected=scan.allowed["expected"]),
        likelihood=_profiles(scan),
        leave_one_out={name: LeftOutEntry.of(test) for name, test in scan.left_out.items()},
        negative_bins=[NegativeBinsEntry.of(bins) for bins in scan.negative],
        thin=scan.thin,
    )


def kappa_lambda_warnings(search: SearchResults, config: Config) -> Iterator[str]:
    """The doubts about the scan, or why there is none though the signals have several values of κλ."""
    values = {signal.kappa_lambda for signal in config.signal_samples.values()} - {None}
    if search.kappa_lambda:
        yield from scan_doubts(search.kappa_lambda.result)
    elif len(values) > 1:
        yield "There is no κλ scan, which needs signals at three different values of kappa_lambda."
