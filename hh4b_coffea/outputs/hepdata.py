"""A stored result as a HEPData submission. It reads the summary alone, which holds no SR data while blind."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from hepdata_lib import Submission, Table, Uncertainty, Variable
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.four_jets.hypothesis import HIGGS_MASS
from hh4b_coffea.errors import UserError
from hh4b_coffea.outputs.stored import Result, stored_workspaces
from hh4b_coffea.plots.couplings import SYMBOLS
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.summary.couplings import PlaneEntry, ScanEntry
from hh4b_coffea.summary.earlier_releases import FIRST_FORMAT_WITH_ABSORPTION
from hh4b_coffea.summary.fit import BestFitEntry, ChannelEntry, LimitsEntry, SignalEntry
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import production_title

_RISE = r"$-2 \Delta \ln L$"
_ASSUMES_THE_SM = "The expected values assume the SM's signal."
_MU = r"$\mu$"
_CROSS_SECTION = r"$\sigma \mathcal{B}$"
# Each band's ends, among the five expected limits.
_BANDS = {"1 s.d.": [1, 3], "2 s.d.": [0, 4]}
_LONGEST_NAME = 64  # Of a table, by HEPData's rules.
_NO_ABSORPTION = (
    "These limits are from a release that ignored the signal absorbed by the background model, and are too strong. "
    "Run the config again before you publish them."
)


def _spelt_out(*couplings: str) -> str:
    """Some couplings in a table's name, as in "Kappa lambda and kappa 2v"."""
    return " and ".join(couplings).replace("_", " ").capitalize()


def _rows(name: str, values: Sequence[Any], is_binned: bool = False) -> Variable:
    """A table's independent variable. If it ``is_binned``, each value is a pair of edges."""
    variable = Variable(name, is_binned=is_binned, values=list(values))
    variable.digits = 9  # Edges of a score can differ in the sixth.
    return variable


def _column(name: str, values: ArrayLike, units: str = "", error: list[float] | None = None) -> Variable:
    """A dependent variable."""
    numbers = np.asarray(values, float).tolist()
    column = Variable(name, is_independent=False, is_binned=False, units=units, values=numbers)
    column.zero_uncertainties_warning = False
    column.digits = 7
    if error is not None:
        uncertainty = Uncertainty("total")
        uncertainty.values = list(error)
        column.add_uncertainty(uncertainty)
    return column


def _limit_columns(quantity: str, expected: FloatArray, observed: FloatArray | None, units: str = "") -> list[Variable]:
    """The ``expected`` limits, which are (rows, 5) from −2σ to +2σ, and unless blind the ``observed`` ones."""
    name = f"95% CL upper limit on {quantity}"
    median = expected[:, 2]
    expected_column = _column(name, median, units)
    expected_column.add_qualifier("Limit", "Expected")
    for label, ends in _BANDS.items():
        band = Uncertainty(label, is_symmetric=False)
        band.values = (expected[:, ends] - median[:, None]).tolist()
        expected_column.add_uncertainty(band)
    if observed is None:
        return [expected_column]
    observed_column = _column(name, observed, units)
    observed_column.add_qualifier("Limit", "Observed")
    return [expected_column, observed_column]


def _fit_columns(channel: ChannelEntry, best: BestFitEntry | None) -> Iterator[Variable]:
    """A channel's data, its prediction, and with a ``best`` fit that prediction after it."""
    if channel.data is not None:
        yield _column("Data", channel.data)
    total = np.sum(list(channel.backgrounds.values()), axis=0)
    yield _column("Total background, pre-fit", total, error=channel.error)
    if len(channel.backgrounds) > 1:
        for process, values in channel.backgrounds.items():
            yield _column(f"{process}, pre-fit", values)
    yield _column(r"Net signal, $\mu$ = 1", channel.signal)
    if best and best.signal:
        bins = channel.bins
        yield _column("Total background, post-fit", best.background[bins])
        with_signal = np.add(best.background[bins], best.signal[bins])
        yield _column("Background and signal, post-fit", with_signal, error=best.total_error[bins])


class _Tables:
    """The tables of one summary. Each public method yields those of one subject, or none if the run lacks it."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._titles = summary.settings.titles
        self._method_title = self._titles[summary.main_method]
        self._kind_of_limit = "Toy-based CLs" if summary.settings.fit.toys else "Asymptotic CLs"

    def _table(self, name: str, description: str, variables: list[Variable], year: str | None = None) -> Table:
        """A table whose columns name the energy and the luminosity of one ``year`` or of all, where they are known."""
        luminosities = Heading.of(self._summary).by_energy(year)
        energies = [1000 * energy for energy in luminosities if energy]
        table = Table(name)
        table.description = self._summary.settings.wording.reword(description)
        table.location = "Signal region"
        table.keywords = {"cmenergies": energies} if energies else {}
        for variable in variables:
            table.add_variable(variable)
            if variable.is_independent:
                continue
            if energies:
                variable.add_qualifier("SQRT(S)", ", ".join(f"{energy:g}" for energy in energies), "GeV")
            if all(luminosities.values()):
                total = sum(filter(None, luminosities.values()))
                variable.add_qualifier("Luminosity", round(total, 6), "fb$^{-1}$")
        return table

    def _columns_of(self, quantity: str, limits: list[LimitsEntry], units: str = "") -> list[Variable]:
        expected = np.array([row.expected for row in limits])
        observed = None if self._summary.settings.blind else np.array([row.observed for row in limits], float)
        return _limit_columns(quantity, expected, observed, units)

    def _limits_on_mu(self, name: str, row_title: str, limits: dict[str, LimitsEntry], whose: str) -> Table:
        description = f"{self._kind_of_limit} upper limits at 95% CL on the signal strength {whose}."
        columns = self._columns_of(_MU, list(limits.values()))
        return self._table(name, description, [_rows(row_title, list(limits)), *columns])

    def limits(self) -> Iterator[Table]:
        by_signal = self._summary.limits_by_signal
        if by_signal:
            whose = f"of each signal, with the {self._method_title} background model"
            yield self._limits_on_mu("Upper limits", "Signal", by_signal, whose)
        by_method = {self._titles[method]: limits for method, limits in self._summary.limits.items()}
        if by_method:
            yield self._limits_on_mu("Upper limits by method", "Method", by_method, "with each model")

    def mass_scans(self) -> Iterator[Table]:
        for model, names in self._summary.scan_models.items():
            signals = [self._summary.signals[name] for name in names]
            if with_limits := [signal for signal in signals if signal.limit_fb]:
                yield self._mass_scan(model, with_limits)

    def _mass_scan(self, model: str, signals: list[SignalEntry]) -> Table:
        masses = [_rows("$m_X$ [GeV]", [signal.mass for signal in signals])]
        if any(signal.second_mass for signal in signals):
            masses.append(_rows("$m_Y$ [GeV]", [signal.second_mass or HIGGS_MASS for signal in signals]))
        columns = self._columns_of(_CROSS_SECTION, [signal.limit_fb for signal in signals if signal.limit_fb], "fb")
        whose = f" of the model {model}" if model else ""
        description = f"{self._kind_of_limit} upper limits at 95% CL on each resonance{whose}."
        return self._table(f"Mass scan {model}".strip()[:_LONGEST_NAME], description, [*masses, *columns])

    def production_modes(self) -> Iterator[Table]:
        if by_mode := self._summary.production_limits:
            whose = "of each production mode, in units of the SM's. A limit on one holds the other at its SM rate"
            yield self._limits_on_mu("Upper limits by production mode", "Production mode", by_mode, whose)

    def _scan_limits(self, scan: ScanEntry) -> Table:
        symbol = SYMBOLS[scan.coupling]
        quantity = _CROSS_SECTION if scan.cross_section else _MU
        units = "fb" if scan.cross_section else ""
        theory = np.array(scan.cross_section or np.ones(len(scan.values)))
        expected = np.array(scan.expected) * theory[:, None]
        observed = np.array(scan.observed) * theory if scan.observed else None
        columns = _limit_columns(quantity, expected, observed, units)
        columns.append(_column(f"Predicted {quantity}", theory, units))
        modes = production_title(scan.production, self._summary.limits_by_production or ["ggf"])
        held = "" if scan.production == "all" else " Any other mode is held at its expected rate."
        description = (
            f"Upper limits at 95% CL on {modes} against {symbol}, with the other couplings at 1.{held} "
            "The expected ones assume that there is no such signal."
        )
        return self._table(f"{_spelt_out(scan.coupling)} limits", description, [_rows(symbol, scan.values), *columns])

    def _scan_likelihood(self, scan: ScanEntry) -> Table:
        symbol = SYMBOLS[scan.coupling]
        rows = _rows(symbol, scan.likelihood.expected.values)
        columns = [_column(f"{_RISE}, {kind}", profile.rise) for kind, profile in scan.likelihood.by_kind().items()]
        description = f"The profile likelihood of {symbol}, with the other couplings at 1. {_ASSUMES_THE_SM}"
        return self._table(f"{_spelt_out(scan.coupling)} likelihood", description, [rows, *columns])

    def scans(self) -> Iterator[Table]:
        for scan in self._summary.scans:
            yield self._scan_limits(scan)
            yield self._scan_likelihood(scan)

    def _plane_likelihood(self, plane: PlaneEntry) -> Table:
        grids = np.meshgrid(*plane.values.values(), indexing="ij")
        rows = [_rows(SYMBOLS[name], grid.ravel().tolist()) for name, grid in zip(plane.values, grids, strict=True)]
        columns = [_column(f"{_RISE}, {kind}", np.ravel(entry.rise)) for kind, entry in plane.likelihood.items()]
        symbols = " and ".join(SYMBOLS[name] for name in plane.values)
        description = f"The profile likelihood of {symbols}, with the other couplings at 1. {_ASSUMES_THE_SM}"
        return self._table(f"{_spelt_out(*plane.values)} likelihood", description, [*rows, *columns])

    def _plane_contours(self, plane: PlaneEntry) -> Iterator[Table]:
        titles = []
        points = []
        for kind, likelihood in plane.likelihood.items():
            for level, lines in likelihood.contours.items():
                for number, line in enumerate(lines, start=1):
                    titles += [f"{kind.capitalize()}, {level}% CL, line {number}"] * len(line)
                    points += line
        if points:
            first, second = (SYMBOLS[name] for name in plane.values)
            x, y = np.transpose(points)
            variables = [_rows("Contour", titles), _rows(first, x.tolist()), _column(second, y)]
            description = f"The contours in {first} and {second}, with the other couplings at 1. {_ASSUMES_THE_SM}"
            yield self._table(f"{_spelt_out(*plane.values)} contours", description, variables)

    def planes(self) -> Iterator[Table]:
        for plane in self._summary.contours.values():
            yield from self._plane_contours(plane)
            yield self._plane_likelihood(plane)

    def yields(self) -> Iterator[Table]:
        summary = self._summary
        yields = {f"Multijet ({self._method_title})": summary.yields[summary.main_method]}
        yields |= {name: summary.yields[name] for name in summary.simulated_backgrounds}
        variables = [_rows("Process", list(yields)), _column("Events", list(yields.values()))]
        description = "The predicted background in the signal region, before any fit."
        yield self._table("Background yields", description, variables)

    def channels(self) -> Iterator[Table]:
        fit = self._summary.fit.get(self._summary.main_method)
        if fit is None:
            return
        for number, channel in enumerate(fit.channels.values(), start=1):
            bins = _rows(self._summary.variables[fit.variable].label, list(pairwise(channel.edges)), is_binned=True)
            whose = f", for {channel.title}" if channel.title else ""
            description = (
                f"Events in the fit's bins{whose}. The end bins are open. "
                "The net signal is the four-tag signal less what the background model absorbs."
            )
            variables = [bins, *_fit_columns(channel, fit.best_fit)]
            yield self._table(f"Yields in channel {number}", description, variables, channel.year or None)

    def __iter__(self) -> Iterator[Table]:
        yield from self.limits()
        yield from self.mass_scans()
        yield from self.production_modes()
        yield from self.scans()
        yield from self.planes()
        yield from self.yields()
        yield from self.channels()


def caveats(summary: Summary) -> Iterator[str]:
    """What a reader of the submission must know."""
    verdict = summary.validation.verdict if summary.validation else None
    if summary.settings.blind:
        yield "The signal region is blinded: all results are expected ones."
    if verdict == "failed":
        yield "The background model failed its validation."
    if verdict == "doubtful":
        yield "The validation of the background model is doubtful."
    if summary.fit and summary.format_version < FIRST_FORMAT_WITH_ABSORPTION:
        yield _NO_ABSORPTION


def missing_likelihoods(result: Result) -> Iterator[str]:
    """For each fit whose workspace is no longer in the result's folder, a sentence that says so."""
    summary = Summary.read(result.summary)
    fitted = [summary.main_method] if summary.fit else []
    fitted += [name for name, signal in summary.signals.items() if signal.limits]
    for name in fitted:
        if name not in stored_workspaces(result):
            yield f"Warning: the likelihood of {name} is left out, as {result.path / 'fit'} lacks its workspace.json."


def _attach_workspaces(submission: Submission, summary: Summary, workspaces: dict[str, bytes], scratch: Path) -> None:
    """Attach that of each signal, with the main method."""
    data = "Its data are the expected background." if summary.settings.blind else "It holds the observed data."
    for name, content in workspaces.items():
        if name != summary.main_method and name not in summary.signals:
            continue
        signal = "signal" if name == summary.main_method else name
        copy = scratch / f"workspace_{signal}.json"
        copy.write_bytes(content)
        description = f"The likelihood for {signal}, as a pyhf workspace. {data}"
        submission.add_additional_resource(description, str(copy), copy_file=True, file_type="HistFactory")


def _submission(result: Result, scratch: Path) -> Submission:
    summary = Summary.read(result.summary)
    method = summary.settings.titles[summary.main_method]
    final_state = "" if summary.settings.table else "A search in the four b quark final state. "
    about = (
        f"{final_state}The multijet background is predicted from data by "
        f"{method} (arXiv:2208.02807), with hh4b_coffea {summary.versions['hh4b_coffea']}."
    )
    submission = Submission()
    submission.comment = " ".join([about, *caveats(summary)])
    for table in _Tables(summary):
        submission.add_table(table)
    _attach_workspaces(submission, summary, stored_workspaces(result), scratch)
    return submission


def write_submission(result: Result, out: Path) -> None:
    """Write the submission into a new or empty folder, which appears once HEPData's validator has accepted it."""
    out = out.resolve()
    is_empty_folder = out.is_dir() and not any(out.iterdir())
    if out.exists() and not is_empty_folder:
        raise UserError(f"{out} exists and is not an empty folder; remove it, or choose another with --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out if is_empty_folder else out.parent, prefix=".hepdata") as scratch:
        submission = _submission(result, Path(scratch))
        with contextlib.chdir(scratch):  # hepdata_lib leaves an archive in the working folder.
            submission.create_files("submission", validate=True)
        written = Path(scratch, "submission")
        if not is_empty_folder:
            written.replace(out)
            return
        # The folder itself stays, since a shell may be in it. The file that lists the others comes last.
        for file in sorted(written.iterdir(), key=lambda file: file.name == "submission.yaml"):
            file.replace(out / file.name)
