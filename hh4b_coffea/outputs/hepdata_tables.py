"""The tables of a HEPData submission. They are made from the summary alone, which holds no SR data while blind."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from hepdata_lib import Table, Uncertainty, Variable
from numpy.typing import ArrayLike

from hh4b_coffea.analysis.fit.names import signal_of
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.networks.four_jets.hypothesis import HIGGS_MASS
from hh4b_coffea.config.couplings import MODES
from hh4b_coffea.plots.couplings import SYMBOLS
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.summary.couplings import PlaneEntry, ScanEntry
from hh4b_coffea.summary.fit import BestFitEntry, ChannelEntry, LimitsEntry, SignalEntry
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import production_title

_RISE = r"$-2 \Delta \ln L$"
_ASSUMES_THE_SM = "The expected values assume the SM's signal."
_MASSES = {"mass": "$m_X$", "second_mass": "$m_Y$"}
_MU = r"$\mu$"
_CROSS_SECTION = r"$\sigma \mathcal{B}$"
# Each band's ends, among the five expected limits.
_BANDS = {"1 s.d.": [1, 3], "2 s.d.": [0, 4]}
_LONGEST_NAME = 64  # Of a table, by HEPData's rules.


def _spelt_out(*couplings: str) -> str:
    """Some couplings in a table's name, as in "Kappa lambda and kappa 2v"."""
    return " and ".join(couplings).replace("_", " ").capitalize()


def _rows(name: str, values: Sequence[Any]) -> Variable:
    """A table's independent variable."""
    variable = Variable(name, is_binned=False, values=list(values))
    variable.digits = 9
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


def hypothesis(summary: Summary, signal: str) -> str:
    """A signal in words: its name, its label, and the masses or the couplings that the config gives it."""
    keys = summary.settings.sample_keys.get(signal, {})
    words = [summary.settings.labels.get(signal, "")]
    if keys.get("production"):
        words.append(MODES[keys["production"]].title)
    words += [f"{symbol} = {keys[key]:g} GeV" for key, symbol in _MASSES.items() if keys.get(key)]
    words += [f"{symbol} = {keys[key]:g}" for key, symbol in SYMBOLS.items() if keys.get(key) is not None]
    details = ", ".join(filter(None, words))
    return f"{signal} ({details})" if details else signal


def _open_bins(label: str, edges: list[float]) -> Variable:
    """The fit's bins, whose ends are open. HEPData has no bin that is open on both sides."""
    if len(edges) == 2:
        return _rows(label, ["any"])
    variable = Variable(label, is_binned=True, values=list(pairwise([-np.inf, *edges[1:-1], np.inf])))
    variable.digits = 9  # Edges of a score can differ in the sixth.
    return variable


def _fit_columns(channel: ChannelEntry, best: BestFitEntry | None, main_signal: str) -> Iterator[Variable]:
    """A channel's data, its prediction, and with a ``best`` fit that prediction after it."""
    if channel.data is not None:
        yield _column("Data", channel.data)
    total = np.sum(list(channel.backgrounds.values()), axis=0)
    yield _column("Total background, pre-fit", total, error=channel.error)
    if len(channel.backgrounds) > 1:
        for process, values in channel.backgrounds.items():
            yield _column(f"{process}, pre-fit", values, error=channel.process_errors.get(process))
    yield _column(r"Net signal, $\mu$ = 1", channel.signal, error=channel.process_errors.get(main_signal))
    for strength, values in channel.further_signals.items():
        yield _column(
            rf"Net {signal_of(strength)}, $\mu$ = 1", values, error=channel.process_errors.get(signal_of(strength))
        )
    if best and best.signal:
        bins = channel.bins
        further = {strength: best.backgrounds[strength][bins] for strength in channel.further_signals}
        background = np.subtract(best.background[bins], np.sum(list(further.values()), axis=0))
        yield _column("Total background, post-fit", background, error=channel.postfit_error)
        for strength, values in further.items():
            yield _column(f"Net {signal_of(strength)}, post-fit", values)
        with_signal = np.add(best.background[bins], best.signal[bins])
        yield _column("Background and signal, post-fit", with_signal, error=best.total_error[bins])


class SubmissionTables:
    """The tables of one summary. Each public method yields those of one subject, or none if the run lacks it."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._titles = summary.settings.titles
        self._method_title = self._titles[summary.main_method]
        self._main_signal = hypothesis(summary, summary.main_signal)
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
            described = [hypothesis(self._summary, name) for name in by_signal]
            details = "; ".join(words for words in described if words not in by_signal)
            yield self._limits_on_mu(
                "Upper limits", "Signal", by_signal, f"{whose}. The signals: {details}" if details else whose
            )
        by_method = {self._titles[method]: limits for method, limits in self._summary.limits.items()}
        if by_method:
            yield self._limits_on_mu(
                "Upper limits by method", "Method", by_method, f"of {self._main_signal}, with each model"
            )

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
        decay = r"X $\to$ YH" if len(masses) > 1 else r"X $\to$ HH"
        whose = f", {decay}, of the model {model}" if model else f", {decay}"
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
        yields = summary.background_yields
        description = "The predicted background in the signal region, before any fit and for any signal."
        fitted = {entry.process: entry.prefit for entry in summary.review.yields} if summary.review else {}
        errors = []
        for name, (events, error) in yields.items():
            # The last entry of a process is that of all channels. Its error has every source, but it may lack events.
            in_the_fit = fitted.get(name)
            errors.append(
                abs(events) * in_the_fit.error / in_the_fit.value if in_the_fit and in_the_fit.value > 0 else error
            )
        if not fitted and summary.simulated_backgrounds:
            description += " The errors of simulation are statistical."
        titles = [f"Multijet ({self._method_title})", *map(self._titles.labelled, summary.simulated_backgrounds)]
        variables = [
            _rows("Process", titles),
            _column("Events", [events for events, _ in yields.values()], error=errors),
        ]
        yield self._table("Background yields", description, variables)

    def channels(self) -> Iterator[Table]:
        fit = self._summary.fit.get(self._summary.main_method)
        if fit is None:
            return
        for number, channel in enumerate(fit.channels.values(), start=1):
            bins = _open_bins(self._summary.variables[fit.variable].label, channel.edges)
            whose = f", for {channel.title}" if channel.title else ""
            description = (
                f"Events in the bins of the fit for {self._main_signal}{whose}. The end bins are open. "
                "The net signal is the four-tag signal less what the background model absorbs."
            )
            variables = [bins, *_fit_columns(channel, fit.best_fit, self._summary.main_signal)]
            yield self._table(f"Yields in channel {number}", description, variables, channel.year or None)

    def __iter__(self) -> Iterator[Table]:
        yield from self.limits()
        yield from self.mass_scans()
        yield from self.production_modes()
        yield from self.scans()
        yield from self.planes()
        yield from self.yields()
        yield from self.channels()
