"""The spectra of every variable, in each region, for each year and summed."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hh4b_coffea.analysis.histograms import Binning, Variable
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.labels import typeset
from hh4b_coffea.plots.spectra import Curve, spectrum, stacked
from hh4b_coffea.plots.style import LOOKS, OTHER_K, Look, Plot
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.study import NAMES, Study

_LOGARITHMIC = ("m_hh", "svb", "fvt", "n_jets")
_REGION_NAMES = {"SR": "Signal region", "CR": "Control region"}


@dataclass(frozen=True)
class _RegionSpectrum:
    """One variable in one region, of one year or of all."""

    study: Study
    variable: Variable
    region: str
    year: int | None = None
    _bins: dict[str, Binning] = field(default_factory=dict)

    def _binning(self, sample: Sample) -> Binning:
        inside = (sample.region == REGIONS[self.region]) & (True if self.year is None else sample.year == self.year)
        return Binning.of(self.variable, sample, inside)

    def bins(self, name: str) -> Binning:
        if name not in self._bins:
            self._bins[name] = self._binning(self.study.samples[name])
        return self._bins[name]

    def sums(self, name: str, weight: FloatArray | None = None, power: int = 1) -> FloatArray:
        return self.bins(name).sums(self.study.samples[name].weight ** power if weight is None else weight)

    @property
    def simulated(self) -> dict[str, FloatArray]:
        return {one.name: self.sums(one.name) for one in self.study.backgrounds}

    def model(self, label: str, look: Look, weight: FloatArray, errors: FloatArray | None = None) -> Curve:
        """The whole background: multijet and simulated."""
        return Curve(label, look, self.sums("three_tag", weight) + sum(self.simulated.values()), errors)

    def errors(self, method: str) -> FloatArray:
        templates = self.study.templates
        make = templates.extrapolated if self.region == "SR" else templates.statistical
        variance = make(method, self.bins("three_tag")).error() ** 2
        for name, values in self.simulated.items():
            # What the normalisation adds to a background, it partly takes from the multijet. The fit measures that.
            absorbed = templates.absorbed.get(name, {}).get(method)
            parts = (absorbed.three_tag, absorbed.learnt) if absorbed else ()
            net = values - sum(self._binning(part).sums(part.weight) for part in parts)
            variance = (
                variance + self.sums(name, power=2) + (self.study.config.normalisation_uncertainty(name) * net) ** 2
            )
        return np.sqrt(variance)

    def content(self, models: list[Curve], base: Curve) -> dict[str, Any]:
        """The reference is the truth in the SR and the data in the CR; or failing those, ``base``."""
        config, variable = self.study.config, self.variable
        names = ["four_tag"] if self.region == "CR" else ["truth"] if config.blind else ["truth", "four_tag"]
        looks = [LOOKS["reference"], Look("#6B4C9A", "-", "x")]
        points = [
            Curve(NAMES[name], look, self.sums(name), np.sqrt(self.sums(name, power=2)))
            for name, look in zip((name for name in names if name in self.study.samples), looks, strict=False)
        ]
        title = _REGION_NAMES[self.region] + ("" if self.year is None else f", {typeset(config.year_names[self.year])}")
        content = {"edges": variable.edges, "label": variable.label, "log": variable.name in _LOGARITHMIC}
        return content | {"title": title, "models": models, "points": points, "base": points[0] if points else base}


def _spectrum(panel: _RegionSpectrum) -> Plot:
    study, variable, best = panel.study, panel.variable, panel.study.templates.recommended
    curves = {
        method: panel.model(NAMES[method], LOOKS[method], weight, panel.errors(method) if method == best else None)
        for method, weight in study.models.weights.items()
    }
    content = panel.content(list(curves.values()), curves[best])
    simulated = {NAMES[name]: values for name, values in panel.simulated.items()}
    content["stack"] = stacked(simulated, curves[best].values - sum(simulated.values()), f"Multijet, by {NAMES[best]}")
    if panel.region == "SR" and "signal" in study.samples:
        content["signal"] = panel.sums("signal")
    name, section = f"{variable.name}_{panel.region}", _REGION_NAMES[panel.region]
    if panel.year is not None:
        name += f"_{study.config.year_labels[panel.year]}"
        section += f", {study.config.year_names[panel.year]}"
    return Plot(name, section, f"{variable.label} in the {panel.region}", spectrum, content)


def spectra(study: Study) -> Iterator[Plot]:
    variables = sorted(study.variables.values(), key=lambda v: (v.name != "svb", v.name in ("m_lead", "m_subl")))
    for year in (None, *range(len(study.config.years))):
        for region in REGIONS:
            yield from (_spectrum(_RegionSpectrum(study, variable, region, year)) for variable in variables)


def k_looks(study: Study) -> dict[int, Look]:
    others = iter(OTHER_K)
    return {row.k: LOOKS["ot_knn"] if row.is_own else next(others) for row in study.models.by_k}


def debiased_name(study: Study) -> str | None:
    """The name of the run's own OT-kNN, unless it is one of the rows by k."""
    return None if any(row.is_own for row in study.models.by_k) else f"OT-{study.config.knn.k}NN, debiased"


def neighbour_counts(study: Study) -> Iterator[Plot]:
    looks = k_looks(study)
    for name in ("svb", "m_hh"):
        if looks and name in study.variables:
            panel = _RegionSpectrum(study, study.variables[name], "SR")
            curves = [panel.model(f"OT-{row.k}NN", looks[row.k], row.weight) for row in study.models.by_k]
            own = panel.model(debiased_name(study) or NAMES["ot_knn"], LOOKS["ot_knn"], study.models.weights["ot_knn"])
            content = panel.content([*curves, own] if debiased_name(study) else curves, own)
            caption = f"{panel.variable.label} in the SR, for several k"
            yield Plot(f"{name}_SR_by_k", "Methods compared", caption, spectrum, content)
