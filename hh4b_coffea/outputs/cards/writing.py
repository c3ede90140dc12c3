"""The files under ``fit/``: a workspace and a datacard for each fit, and a datacard for the couplings' scans."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pyhf

from hh4b_coffea.analysis.fit.couplings.bases import Basis, Morphing
from hh4b_coffea.analysis.fit.couplings.model import CouplingModel
from hh4b_coffea.analysis.fit.couplings.results import Scan
from hh4b_coffea.analysis.fit.couplings.running import CouplingResults
from hh4b_coffea.analysis.fit.results import SearchResults, SignalFit
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.outputs.cards.agreement import limit_shifts
from hh4b_coffea.outputs.cards.by_process import joined_by_process
from hh4b_coffea.outputs.cards.datacard import write_for_combine
from hh4b_coffea.outputs.cards.process_names import hh_process
from hh4b_coffea.outputs.cards.workspace import Json, workspace
from hh4b_coffea.outputs.stored_couplings import COUPLINGS_FILE, coupling_model_bytes
from hh4b_coffea.outputs.stored_fit import FIT_MODEL_FILE, fit_model_bytes
from hh4b_coffea.stats.inference import FitResult
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import Limits
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.summary.fit import LimitShiftsEntry
from hh4b_coffea.work.tasks import Pool


class _CardRequest(NamedTuple):
    """A ``model`` to be written, the name of the ``variable`` that its bins are in, and any asymptotic ``limits``."""

    model: FitModel
    variable: str
    limits: Limits | None


class _Cards(NamedTuple):
    """The contents of one fit's ``files``, by name, and the ``shifts`` of the limits in its workspace by process."""

    files: dict[str, bytes]
    shifts: LimitShiftsEntry | None


def _check_against_the_schema(specification: Json) -> None:
    """A sample's modifiers of one kind are all made alike, so one stands for them. Hundreds would take seconds."""

    def with_one_of_each(sample: Json) -> Json:
        by_kind = {modifier["type"]: modifier for modifier in sample["modifiers"]}
        return sample | {"modifiers": list(by_kind.values())}

    channels = [
        channel | {"samples": list(map(with_one_of_each, channel["samples"]))} for channel in specification["channels"]
    ]
    pyhf.schema.validate(specification | {"channels": channels}, "workspace.json")


def _cards(_: None, request: _CardRequest) -> _Cards:
    """A worker makes them, and need not see the output folder."""
    model, variable, limits = request
    specification = workspace(model)
    by_process = joined_by_process(specification)
    _check_against_the_schema(by_process)
    files = {
        "workspace.json": json.dumps(specification).encode(),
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


def write_fits(folder: Path, search: SearchResults, pool: Pool) -> dict[Path, LimitShiftsEntry]:
    """Write the files of every fit that has some signal, under ``fit/`` in a run's folder.

    Returns, by its folder there, how far the limits of each fit's workspace by process differ from its own.
    """
    root = folder / "fit"
    fits = {Path(method): fit for method, fit in search.methods.items()}
    fits |= {Path("signals", signal): fit for signal, fit in search.signals.items()}
    fits |= {Path("production", mode): fit for mode, fit in search.by_production.items()}
    requests = {path: _request(fit) for path, fit in fits.items() if fit.model.signal.nominal.any()}
    shifts = {}
    for path, cards in zip(requests, pool.map(_cards, None, list(requests.values())), strict=True):
        (root / path).mkdir(parents=True)
        for name, content in cards.files.items():
            (root / path / name).write_bytes(content)
        if cards.shifts:
            shifts[path] = cards.shifts
    _write_couplings(root, search.couplings, search.layout.variable)
    return shifts
