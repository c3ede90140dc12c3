"""The files under ``fit/``."""

import json
from pathlib import Path

import pyhf

from hh4b_coffea.fit.datacard import write_for_combine
from hh4b_coffea.fit.kappa_lambda import Scan, at
from hh4b_coffea.fit.names import hh_process
from hh4b_coffea.fit.search import CouplingScan, SearchResults, SignalFit
from hh4b_coffea.fit.workspace import workspace


def _write_fit(folder: Path, fitted: SignalFit) -> None:
    if fitted.model.signal.nominal.any():
        folder.mkdir(parents=True)
        specification = workspace(fitted.model)
        pyhf.schema.validate(specification, "workspace.json")
        (folder / "workspace.json").write_text(json.dumps(specification))
        write_for_combine(fitted.model, fitted.layout.variable, folder)


def _write_scan(folder: Path, scanned: CouplingScan, variable: str) -> None:
    """One process for each κλ, which combine's HH model then morphs."""
    model, bases = scanned.request
    signals = {hh_process(basis.kappa_lambda): basis.process for basis in reversed(bases)}
    folder.mkdir(parents=True)
    write_for_combine(at(model, bases, 1.0), variable, folder, dict(sorted(signals.items())))


def write_fits(folder: Path, search: SearchResults) -> None:
    for method, fitted in search.methods.items():
        _write_fit(folder / "fit" / method, fitted)
    for name, fitted in search.signals.items():
        _write_fit(folder / "fit" / "signals" / name, fitted)
    if search.kappa_lambda and isinstance(search.kappa_lambda.result, Scan):
        _write_scan(folder / "fit" / "kappa_lambda", search.kappa_lambda, search.layout.variable)
