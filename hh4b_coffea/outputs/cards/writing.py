"""The files under ``fit/``."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import pyhf

from hh4b_coffea.analysis.fit.search import CouplingScan, SearchResults
from hh4b_coffea.outputs.cards.datacard import write_for_combine
from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.stats.kappa_lambda import Scan, at
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.names import hh_process
from hh4b_coffea.work.tasks import Pool


def _files(_: None, fit: tuple[FitModel, str]) -> dict[str, bytes]:
    """Their contents by name. A worker makes them, and need not see the output folder."""
    model, variable = fit
    specification = workspace(model)
    pyhf.schema.validate(specification, "workspace.json")
    with TemporaryDirectory() as scratch:
        write_for_combine(model, variable, Path(scratch))
        return {"workspace.json": json.dumps(specification).encode()} | {
            one.name: one.read_bytes() for one in Path(scratch).iterdir()
        }


def _write_scan(folder: Path, scanned: CouplingScan, variable: str) -> None:
    """One process for each κλ, which combine's HH model then morphs."""
    model, bases = scanned.request
    signals = {hh_process(basis.kappa_lambda): basis.process for basis in reversed(bases)}
    folder.mkdir(parents=True)
    write_for_combine(at(model, bases, 1.0), variable, folder, dict(sorted(signals.items())))


def write_fits(folder: Path, search: SearchResults, pool: Pool) -> None:
    fits = {folder / "fit" / method: one for method, one in search.methods.items()}
    fits |= {folder / "fit" / "signals" / name: one for name, one in search.signals.items()}
    models = {path: (one.model, one.layout.variable) for path, one in fits.items() if one.model.signal.nominal.any()}
    for path, files in zip(models, pool.map(_files, None, list(models.values())), strict=True):
        path.mkdir(parents=True)
        for name, content in files.items():
            (path / name).write_bytes(content)
    if search.kappa_lambda and isinstance(search.kappa_lambda.result, Scan):
        _write_scan(folder / "fit" / "kappa_lambda", search.kappa_lambda, search.layout.variable)
