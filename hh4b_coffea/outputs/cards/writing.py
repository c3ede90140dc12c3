"""The files under ``fit/``: a workspace and a datacard for each fit, and a datacard for the κλ scan."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pyhf

from hh4b_coffea.analysis.fit.kappa_lambda.bases import morphed_model
from hh4b_coffea.analysis.fit.kappa_lambda.results import Scan
from hh4b_coffea.analysis.fit.kappa_lambda.scan import ScanRequest
from hh4b_coffea.analysis.fit.results import SearchResults
from hh4b_coffea.outputs.cards.datacard import write_for_combine
from hh4b_coffea.outputs.cards.process_names import hh_process
from hh4b_coffea.outputs.cards.workspace import workspace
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


def _write_scan(folder: Path, request: ScanRequest, variable: str) -> None:
    """Write a card with one process for each κλ, which combine's HH model then morphs."""
    signals: dict[str, Process] = {}
    for basis in request.bases:
        signals.setdefault(hh_process(basis.kappa_lambda), basis.process)  # Of two samples at one κλ, the first.
    standard_model = morphed_model(request.model, request.bases, 1.0)
    folder.mkdir(parents=True)
    write_for_combine(standard_model, variable, folder, dict(sorted(signals.items())))


def write_fits(folder: Path, search: SearchResults, pool: Pool) -> None:
    """Write the files of every fit that has some signal, under ``fit/`` in a run's folder."""
    root = folder / "fit"
    fits = {root / method: fit for method, fit in search.methods.items()}
    fits |= {root / "signals" / signal: fit for signal, fit in search.signals.items()}
    requests = {
        path: _CardRequest(fit.model, fit.layout.variable)
        for path, fit in fits.items()
        if fit.model.signal.nominal.any()
    }
    for path, files in zip(requests, pool.map(_card_files, None, list(requests.values())), strict=True):
        path.mkdir(parents=True)
        for name, content in files.items():
            (path / name).write_bytes(content)
    if search.kappa_lambda and isinstance(search.kappa_lambda.result, Scan):
        _write_scan(root / "kappa_lambda", search.kappa_lambda.request, search.layout.variable)
