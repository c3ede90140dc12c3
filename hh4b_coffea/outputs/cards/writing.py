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
from hh4b_coffea.analysis.fit.results import SearchResults
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.outputs.cards.datacard import write_for_combine
from hh4b_coffea.outputs.cards.process_names import hh_process
from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.outputs.stored_couplings import COUPLINGS_FILE, coupling_model_bytes
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.processes import Process
from hh4b_coffea.work.tasks import Pool


class _CardRequest(NamedTuple):
    """A ``model`` to be written, with the name of the ``variable`` that its bins are in."""

    model: FitModel
    variable: str


def _card_files(_: None, request: _CardRequest) -> dict[str, bytes]:
    """The contents of one fit's files, by name. A worker makes them, and need not see the output folder."""
    specification = workspace(request.model)
    pyhf.schema.validate(specification, "workspace.json")
    files = {"workspace.json": json.dumps(specification).encode()}
    with TemporaryDirectory() as scratch:
        write_for_combine(request.model, request.variable, Path(scratch))
        for path in Path(scratch).iterdir():
            files[path.name] = path.read_bytes()
    return files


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


def write_fits(folder: Path, search: SearchResults, pool: Pool) -> None:
    """Write the files of every fit that has some signal, under ``fit/`` in a run's folder."""
    root = folder / "fit"
    fits = {root / method: fit for method, fit in search.methods.items()}
    fits |= {root / "signals" / signal: fit for signal, fit in search.signals.items()}
    fits |= {root / "production" / mode: fit for mode, fit in search.by_production.items()}
    requests = {
        path: _CardRequest(fit.model, fit.layout.variable)
        for path, fit in fits.items()
        if fit.model.signal.nominal.any()
    }
    for path, files in zip(requests, pool.map(_card_files, None, list(requests.values())), strict=True):
        path.mkdir(parents=True)
        for name, content in files.items():
            (path / name).write_bytes(content)
    _write_couplings(root, search.couplings, search.layout.variable)
