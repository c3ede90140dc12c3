"""``hh4b project``: a run's expected limits at other luminosities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.outputs.stored import load
from hh4b_coffea.outputs.stored_fit import FIT_MODEL_FILE, read_fit_model
from hh4b_coffea.stats.best_fit import expected_significance
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import Limits, limits
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.projection import projected
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import production_title

_LARGEST_GROWTH = 1e6


@dataclass(frozen=True)
class Scenario:
    """What becomes of the uncertainties that are no statistics of a template.

    They are all ``kept``, ``scaled`` as statistical errors are, or ``removed``. Where ``factors`` names a parameter
    or its source, that is instead multiplied by its factor.
    """

    uncertainties: str = "kept"
    factors: dict[str, float] = field(default_factory=dict)

    def size(self, nuisance: str, source: str, growth: float) -> float:
        """The factor on a parameter's effect, with ``growth`` times the luminosity."""
        for name in (nuisance, source):
            if name in self.factors:
                return self.factors[name]
        sizes = {"kept": 1.0, "scaled": 1 / math.sqrt(growth), "removed": 0.0}
        return sizes["scaled" if source == "statistical" else self.uncertainties]


class Projection(NamedTuple):
    """The expected results for one ``signal`` at a ``luminosity`` in 1/fb. They are None if the fit fails."""

    signal: str
    luminosity: float
    limits: Limits | None
    significance: float | None


def _models(folder: Path, summary: Summary) -> dict[str, FitModel]:
    """By title: the recommended method's model of each signal and production mode that has a limit."""
    paths = {name: Path("signals", name) for name in summary.limits_by_signal}
    if summary.main_method in summary.limits:
        paths[summary.main_signal] = Path(summary.main_method)
    by_mode = summary.limits_by_production
    paths |= {production_title(mode, by_mode): Path("production", mode) for mode in by_mode if by_mode[mode].limits}
    if not paths:
        raise UserError(f"{folder} has no limit to project: a fit needs a method and a signal")
    files = {title: folder / "fit" / path / FIT_MODEL_FILE for title, path in paths.items()}
    for file in files.values():
        if not file.exists():
            raise UserError(f"there is no {file}, and earlier releases wrote none. Run its config again")
    return {title: read_fit_model(file) for title, file in files.items()}


def _require_known_names(scenario: Scenario, models: dict[str, FitModel]) -> None:
    sources = {source: None for model in models.values() for source in model.sources.values()}
    parameters = [name for model in models.values() for name in model.sources]
    for name in scenario.factors:
        if name not in sources and name not in parameters:
            known = f"a source ({', '.join(sources)}) nor a parameter ({first_few(parameters)})"
            raise UserError(f'--scale: "{name}" is neither {known}')


def _projection(signal: str, model: FitModel, luminosity: float, growth: float, scenario: Scenario) -> Projection:
    future = projected(model, growth, lambda nuisance: scenario.size(nuisance, model.source_of(nuisance), growth))
    try:
        return Projection(signal, luminosity, limits(future), expected_significance(future))
    except FitError:
        return Projection(signal, luminosity, None, None)


def project(folder: Path, luminosities: list[float], scenario: Scenario, present: float | None) -> Iterator[Projection]:
    """Those of every signal, at the run's own luminosity and then at these. ``present`` stands in for the config's."""
    summary = Summary.read(load(folder).summary)
    models = _models(folder, summary)
    _require_known_names(scenario, models)
    by_year = [year.luminosity or math.nan for year in summary.years.values()]
    if present is None:
        present = sum(by_year) if by_year else summary.settings.luminosity or math.nan
    if not 0 < present < math.inf:
        raise UserError(f"the luminosity of {folder} is not known. Give it with --present, in inverse fb")
    if not all(1 / _LARGEST_GROWTH <= luminosity / present <= _LARGEST_GROWTH for luminosity in luminosities):
        raise UserError("--luminosity must be positive, in inverse fb, and within a factor of a million of the run's")
    for signal, model in models.items():
        yield _projection(signal, model, present, 1.0, Scenario())
        for luminosity in luminosities:
            yield _projection(signal, model, luminosity, luminosity / present, scenario)
