"""The files under ``fit/``: a workspace and a datacard for each fit, and a datacard for the couplings' scans."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from hh4b_coffea.analysis.fit.couplings.bases import Basis, Morphing
from hh4b_coffea.analysis.fit.couplings.model import CouplingModel
from hh4b_coffea.analysis.fit.couplings.results import Scan
from hh4b_coffea.analysis.fit.couplings.running import CouplingResults
from hh4b_coffea.analysis.fit.results import SearchResults, SignalFit
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.outputs.cards.agreement import limit_shifts
from hh4b_coffea.outputs.cards.by_process import joined_by_process
from hh4b_coffea.outputs.cards.datacard import write_for_combine
from hh4b_coffea.outputs.cards.process_names import hh_process
from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.outputs.stored_couplings import COUPLINGS_FILE, coupling_model_bytes
from hh4b_coffea.outputs.stored_fit import FIT_MODEL_FILE, fit_model_bytes
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import Limits
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.summary.fit import LimitShiftsEntry
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.work.tasks import Pool

WORKSPACE_FILE = "workspace.json"
_NOTABLE_SHIFT = 0.01


class _CardRequest(NamedTuple):
    """A ``model`` to be written, the name of the ``variable`` that its bins are in, and any asymptotic ``limits``."""

    model: FitModel
    variable: str
    limits: Limits | None


class _Cards(NamedTuple):
    """The contents of one fit's ``files``, by name, and the ``shifts`` of the limits in its workspace by process."""

    files: dict[str, bytes]
    shifts: LimitShiftsEntry | None


def _cards(_: None, request: _CardRequest) -> _Cards:
    """A worker makes them, and need not see the output folder."""
    model, variable, limits = request
    specification = workspace(model)
    by_process = joined_by_process(specification)
    files = {
        WORKSPACE_FILE: json.dumps(specification).encode(),
        "workspace_by_process.json": json.dumps(by_process).encode(),
        FIT_MODEL_FILE: fit_model_bytes(model),
    }
    with TemporaryDirectory() as scratch:
        write_for_combine(model, variable, Path(scratch))
        for path in Path(scratch).iterdir():
            files[path.name] = path.read_bytes()
    try:
        return _Cards(files, limit_shifts(model, limits, by_process) if limits else None)
    except FitError:
        return _Cards(files, None)


def _hh_process_at(basis: Basis, mode: Morphing) -> Process:
    """The process for one sample's couplings, from which the CMS HH model morphs.

    That model gives every sample the same say. Where we do not, the process is our morphing at that point. All then
    lie on one polynomial, which that model finds again. Each has the Standard Model's statistical errors, since the
    larger ones of the other samples would swamp that signal.
    """
    count_alike = len({other.error for other in mode.bases}) == 1
    if count_alike:
        return basis.signal.net
    return replace(mode.weighted_sum(basis.couplings).net, variance=mode.weighted_sum(STANDARD_MODEL).net.variance)


def _hh_processes(model: CouplingModel) -> dict[str, Process]:
    """By their names. Of two samples at one point, the first counts."""
    signals: dict[str, Process] = {}
    for production, mode in model.modes.items():
        for basis in mode.bases:
            signals.setdefault(hh_process(production, basis.couplings), _hh_process_at(basis, mode))
    return dict(sorted(signals.items()))


def _write_couplings(root: Path, results: CouplingResults, variable: str) -> None:
    """Write the same card for each scan, and the model from which a user's workspace at any couplings is made."""
    model = results.model
    for coupling, scan in results.scans.items():
        if isinstance(scan, Scan):
            (root / coupling).mkdir(parents=True)
            write_for_combine(model.at({}), variable, root / coupling, _hh_processes(model))
    if model.modes:
        root.mkdir(exist_ok=True)
        (root / COUPLINGS_FILE).write_bytes(coupling_model_bytes(model))


def _request(fit: SignalFit) -> _CardRequest:
    limits = fit.result.asymptotic_limits if isinstance(fit.result, FitResult) else None
    return _CardRequest(fit.model, fit.layout.variable, limits)


def _shift_warnings(shifts: dict[str, float]) -> Iterator[str]:
    notable = {name: shift for name, shift in shifts.items() if abs(shift) > _NOTABLE_SHIFT}
    if notable:
        sizes = first_few([f"{name} by {shift:+.1%}".replace("-", "−") for name, shift in notable.items()])
        yield (
            f"The limits of workspace_by_process.json differ from ours: for {sizes}. It adds the shapes of several "
            "systematics, where we multiply them. workspace.json has our own likelihood."
        )


def write_fits(folder: Path, search: SearchResults, summary: Summary, pool: Pool) -> None:
    """Write the files of every fit that has some signal, under ``fit/`` in a run's folder.

    The ``summary`` is told how far the limits of the workspaces by process differ.
    """
    root = folder / "fit"
    fits = {Path(method): (fit, summary.fit[method]) for method, fit in search.methods.items()}
    fits |= {Path("signals", name): (fit, summary.signals[name]) for name, fit in search.signals.items()}
    fits |= {
        Path("production", mode): (fit, summary.limits_by_production[mode])
        for mode, fit in search.by_production.items()
    }
    requests = {path: _request(fit) for path, (fit, _) in fits.items() if fit.model.signal.nominal.any()}
    largest_shifts = {}
    for path, cards in zip(requests, pool.map(_cards, None, list(requests.values())), strict=True):
        (root / path).mkdir(parents=True)
        for name, content in cards.files.items():
            (root / path / name).write_bytes(content)
        if cards.shifts:
            _, entry = fits[path]
            entry.by_process = cards.shifts
            largest_shifts[NAMES[path.name]] = cards.shifts.largest
    summary.warnings += _shift_warnings(largest_shifts)
    _write_couplings(root, search.couplings, search.layout.variable)
