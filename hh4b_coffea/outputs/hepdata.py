"""A stored result as a HEPData submission. It reads the summary alone, which holds no SR data while blind."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from hepdata_lib import Submission, Table, Uncertainty, Variable

from hh4b_coffea.analysis.study import NAMES, main_signal, recommended_method, simulated_yields
from hh4b_coffea.background.networks.four_jets.hypothesis import HIGGS_MASS
from hh4b_coffea.errors import UserError
from hh4b_coffea.outputs.stored import Result, stored_workspaces
from hh4b_coffea.plots.labels import Heading

_KAPPA = r"$\kappa_\lambda$"
_NO_ABSORPTION = (
    "These limits are from a release that ignored the signal absorbed by the background model, and are too strong. "
    "Run the config again before you publish them."
)


def _rows(name: str, values: Sequence[Any], binned: bool = False) -> Variable:
    variable = Variable(name, is_binned=binned, values=list(values))
    variable.digits = 9  # Edges of a score can differ in the sixth.
    return variable


def _column(name: str, values: Any, units: str = "", error: Any = None) -> Variable:
    values = np.asarray(values, float).tolist()
    column = Variable(name, is_independent=False, is_binned=False, units=units, values=values)
    column.zero_uncertainties_warning, column.digits = False, 7
    if error is not None:
        uncertainty = Uncertainty("total")
        uncertainty.values = list(error)
        column.add_uncertainty(uncertainty)
    return column


def _limit_columns(quantity: str, expected: Any, observed: Any, units: str = "") -> list[Variable]:
    """``expected`` is (rows, 5), from −2σ to +2σ. ``observed`` is None while blind."""
    name, bands = f"95% CL upper limit on {quantity}", np.asarray(expected)
    columns = {"Expected": _column(name, bands[:, 2], units)}
    for label, ends in (("1 s.d.", [1, 3]), ("2 s.d.", [0, 4])):
        band = Uncertainty(label, is_symmetric=False)
        band.values = (bands[:, ends] - bands[:, 2:3]).tolist()
        columns["Expected"].add_uncertainty(band)
    if observed is not None:
        columns["Observed"] = _column(name, observed, units)
    for kind, column in columns.items():
        column.add_qualifier("Limit", kind)
    return list(columns.values())


class _Tables:
    def __init__(self, summary: dict[str, Any]) -> None:
        self.summary, self.method, self.blind = summary, recommended_method(summary), summary["config"]["blind"]

    def table(self, name: str, description: str, variables: list[Variable], year: str | None = None) -> Table:
        table, by_energy = Table(name), Heading.of(self.summary).by_energy(year)
        table.description, table.location = description, "Signal region"
        energies = [1000 * energy for energy in by_energy if energy]
        table.keywords = {"cmenergies": energies} if energies else {}
        for variable in variables:
            if not variable.is_independent and energies:
                variable.add_qualifier("SQRT(S)", ", ".join(f"{energy:g}" for energy in energies), "GeV")
            if not variable.is_independent and all(by_energy.values()):
                variable.add_qualifier("Luminosity", round(sum(filter(None, by_energy.values())), 6), "fb$^{-1}$")
            table.add_variable(variable)
        return table

    def limits(self) -> Iterator[Table]:
        by_method = self.summary.get("limits", {})
        by_signal = {main_signal(self.summary): by_method.get(self.method)} | self.summary.get("signals", {})
        for name, rows, entries, words in (
            ("Upper limits", "Signal", by_signal, f"of each signal, with the {NAMES[self.method]} background model"),
            ("Upper limits by method", "Method", {NAMES[m]: one for m, one in by_method.items()}, "with each model"),
        ):
            if found := {key: one for key, one in entries.items() if one and one["expected"]}:
                observed = None if self.blind else [one["observed"] for one in found.values()]
                columns = _limit_columns(r"$\mu$", [one["expected"] for one in found.values()], observed)
                description = f"{self.kind} upper limits at 95% CL on the signal strength {words}."
                yield self.table(name, description, [_rows(rows, list(found)), *columns])

    @property
    def kind(self) -> str:
        return "Toy-based CLs" if self.summary["config"]["fit"].get("toys") else "Asymptotic CLs"

    def resonances(self) -> Iterator[Table]:
        entries = [self.summary["signals"][name] for name in self.summary.get("resonances", {}).get("hypotheses", ())]
        if found := [one for one in entries if one["limit_fb"]]:
            masses = [_rows("$m_X$ [GeV]", [one["mass"] for one in found])]
            if any(one["second_mass"] for one in found):
                masses.append(_rows("$m_Y$ [GeV]", [one["second_mass"] or HIGGS_MASS for one in found]))
            limits = [one["limit_fb"] for one in found]
            observed = None if self.blind else [one["observed"] for one in limits]
            columns = _limit_columns(r"$\sigma \mathcal{B}$", [one["expected"] for one in limits], observed, "fb")
            yield self.table("Mass scan", f"{self.kind} upper limits at 95% CL on each resonance.", [*masses, *columns])

    def scans(self) -> Iterator[Table]:
        if not (scan := self.summary.get("kappa_lambda")):
            return
        theory = np.array(scan["cross_section"] or np.ones(len(scan["values"])))
        quantity, units = (r"$\sigma \mathcal{B}$", "fb") if scan["cross_section"] else (r"$\mu$", "")
        observed = None if self.blind else scan["observed"] * theory
        columns = _limit_columns(quantity, scan["expected"] * theory[:, None], observed, units)
        columns.append(_column(f"Predicted {quantity}", theory, units))
        description = f"Upper limits at 95% CL against {_KAPPA}. The expected ones assume that there is no signal."
        yield self.table("Kappa lambda limits", description, [_rows(_KAPPA, scan["values"]), *columns])
        curves = {kind: one for kind, one in scan["likelihood"].items() if one}
        columns = [_column(rf"$-2 \Delta \ln L$, {kind}", one["rise"]) for kind, one in curves.items()]
        description = f"The profile likelihood of {_KAPPA}. The expected one assumes a signal at {_KAPPA} = 1."
        yield self.table(
            "Kappa lambda likelihood", description, [_rows(_KAPPA, curves["expected"]["values"]), *columns]
        )

    def yields(self) -> Iterator[Table]:
        yields = self.summary["yields"]
        totals = {f"Multijet ({NAMES[self.method]})": yields[self.method]} | simulated_yields(self.summary)
        columns = [_rows("Process", list(totals)), _column("Events", list(totals.values()))]
        yield self.table("Background yields", "The predicted background in the signal region, before any fit.", columns)

    def channels(self) -> Iterator[Table]:
        fit = self.summary.get("fit", {}).get(self.method, {})
        for number, channel in enumerate(fit.get("channels", {}).values(), start=1):
            bins, parts = (
                slice(channel["first_bin"], channel["first_bin"] + len(channel["signal"])),
                channel["backgrounds"],
            )
            columns = [
                _rows(self.summary["variables"][fit["variable"]]["label"], list(pairwise(channel["edges"])), True)
            ]
            columns += [] if self.blind else [_column("Data", channel["data"])]
            columns.append(
                _column("Total background, pre-fit", np.sum(list(parts.values()), axis=0), "", channel.get("error"))
            )
            columns += [_column(f"{name}, pre-fit", values) for name, values in parts.items() if len(parts) > 1]
            columns.append(_column(r"Net signal, $\mu$ = 1", channel["signal"]))
            if "signal" in (best := fit["best_fit"] or {}):
                background, total = best["background"][bins], np.add(best["background"], best["signal"])[bins]
                columns.append(_column("Total background, post-fit", background))
                columns.append(_column("Background and signal, post-fit", total, "", best["total_error"][bins]))
            description = (
                f"Events in the fit's bins{channel['title'] and ', for ' + channel['title']}. The end bins are open. "
                "The net signal is the four-tag signal less what the background model absorbs."
            )
            yield self.table(f"Yields in channel {number}", description, columns, channel.get("year") or None)


def caveats(summary: dict[str, Any]) -> list[str]:
    """What a reader of the submission must know."""
    verdict = summary.get("validation", {}).get("verdict")
    found = {
        "The signal region is blinded: all results are expected ones.": summary["config"]["blind"],
        "The background model failed its validation.": verdict == "failed",
        "The validation of the background model is doubtful.": verdict == "doubtful",
        _NO_ABSORPTION: summary["format_version"] < 3 and "limits" in summary,
    }
    return [words for words, applies in found.items() if applies]


def _submission(result: Result, scratch: Path) -> Submission:
    summary, submission, tables = result.summary, Submission(), _Tables(result.summary)
    about = (
        f"A search in the four b quark final state. The multijet background is predicted from data by "
        f"{NAMES[tables.method]} (arXiv:2208.02807), with hh4b_coffea {summary['versions']['hh4b_coffea']}."
    )
    submission.comment = " ".join([about, *caveats(summary)])
    for table in (*tables.limits(), *tables.resonances(), *tables.scans(), *tables.yields(), *tables.channels()):
        submission.add_table(table)
    for name, content in stored_workspaces(result).items():
        if name == tables.method or name in summary.get("signals", {}):
            signal = "signal" if name == tables.method else name
            data = "Its data are the expected background." if tables.blind else "It holds the observed data."
            copy = scratch / f"workspace_{signal}.json"
            copy.write_bytes(content)
            description = f"The likelihood for {signal}, as a pyhf workspace. {data}"
            submission.add_additional_resource(description, str(copy), copy_file=True, file_type="HistFactory")
    return submission


def write_submission(result: Result, out: Path) -> None:
    """Into a new or empty folder, which appears once HEPData's validator has accepted its content."""
    out = out.resolve()
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise UserError(f"{out} exists and is not an empty folder; remove it, or choose another with --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".hepdata") as scratch:
        submission = _submission(result, Path(scratch))
        with contextlib.chdir(scratch):  # hepdata_lib leaves an archive in the working folder.
            submission.create_files("submission", validate=True)
        Path(scratch, "submission").replace(out)
