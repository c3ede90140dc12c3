"""The figures of the validation regions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.populations import weighted_quantiles
from hh4b_coffea.analysis.uncertainties.trends import TERMS
from hh4b_coffea.analysis.validation.regions import ValidationRegion
from hh4b_coffea.analysis.validation.steps import Steps
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.plots.spectra import Curve, spectrum
from hh4b_coffea.plots.style import LOOKS, Plot
from hh4b_coffea.study import NAMES, Study

_PERCENTILES = np.array([0, 20, 40, 60, 80, 90, 95, 98, 99.5, 100])


def _shape(study: Study, number: int, region: ValidationRegion) -> Plot:
    name, best = study.templates.variable, study.templates.recommended
    ours, theirs, data = region.target.values[name], region.observed.values[name], region.observed.weight
    bins = Variable(name, "", weighted_quantiles(ours, region.predicted[best], _PERCENTILES / 100))
    curves = {
        method: Curve(NAMES[method], LOOKS[method], bins.sums(ours, weight))
        for method, weight in region.predicted.items()
    }
    label = "4b data, less simulation" if study.backgrounds else NAMES["four_tag"]
    title = "Inner ring of the CR" if region.is_ring else f"About {region.name}"
    content = {
        "edges": np.arange(len(_PERCENTILES)),
        "ticks": [f"{share:g}%" for share in _PERCENTILES],
        "label": f"Quantile of {study.variables[name].label}",
        "title": title,
        "log": True,
        "models": list(curves.values()),
        "points": [Curve(label, LOOKS["reference"], bins.sums(theirs, data), np.sqrt(bins.sums(theirs, data**2)))],
        "base": curves[best],
    }
    return Plot(
        f"validation_{number + 1}", "Validation", f"{title}, with events scored as if in the SR", spectrum, content
    )


def draw_pulls(figure: Any, regions: list[str], pulls: dict[str, FloatArray]) -> None:
    """Each method's pulls are (regions, terms)."""
    panels, rows = figure.subplots(1, len(TERMS), sharey=True, sharex=True), np.arange(len(regions))
    reach = max(3.5, 1.1 * max(np.abs(one).max() for one in pulls.values()))
    for k, (axes, term) in enumerate(zip(panels, TERMS, strict=True)):
        for size, colour in ((2, "0.93"), (1, "0.84")):
            axes.axvspan(-size, size, color=colour, linewidth=0)
        for place, (method, values) in enumerate(pulls.items()):
            look, height = LOOKS[method], rows + 0.2 * (place - (len(pulls) - 1) / 2)
            axes.plot(values[:, k], height, look.marker, color=look.colour, label=None if k else NAMES[method])
        axes.set(xlim=(-reach, reach), xlabel=f"{term.capitalize()} [σ]")
    panels[0].set_yticks(rows, regions)
    panels[0].set_ylim(len(regions) - 0.4, -0.6)
    figure.legend(loc="outside lower center", ncols=len(pulls))


def draw_steps(figure: Any, places: dict[str, Steps]) -> None:
    titles = list(dict.fromkeys(cut.title for steps in places.values() for cut in steps.cuts))
    axes, usual = figure.subplots(), 100 * next(iter(places.values())).prior_width
    axes.axvspan(-usual, usual, color="0.88", linewidth=0, label="A working method")
    for k, ((place, steps), look) in enumerate(zip(places.items(), ("fvt", "reference"), strict=False)):
        rows = np.array([titles.index(cut.title) for cut in steps.cuts]) + 0.3 * (k - (len(places) - 1) / 2)
        value, error = 100 * np.array(steps.height)
        axes.errorbar(value, rows, xerr=error, fmt=LOOKS[look].marker, color=LOOKS[look].colour, label=place)
    axes.set_yticks(range(len(titles)), titles, fontsize="small")
    axes.set(ylim=(len(titles) - 0.4, -0.6), xlabel="Excess above the cut, less that below [%]")
    axes.tick_params(axis="y", which="minor", left=False, right=False)
    figure.legend(loc="outside lower center", ncols=3)


def _steps(study: Study) -> Iterator[Plot]:
    found = {"Next to the SR": study.templates.bend and study.templates.bend.steps, "In the SR": study.misfit}
    if places := {place: steps for place, steps in found.items() if steps}:
        caption = "The data against the prediction at each cut, with statistical errors"
        yield Plot("validation_steps", "Bends", caption, draw_steps, {"places": places}, (7.2, 6.6))


def validation_plots(study: Study) -> Iterator[Plot]:
    templates = study.templates
    yield from _steps(study)
    if not templates.regions:
        return
    tests = templates.assessment(templates.variable).nonclosure.tests
    pulls = {m: np.array([one.excess.value / one.excess.error for one in tests[m]]) for m in study.config.methods}
    content = {"regions": ["Inner ring" if one.is_ring else one.name for one in templates.regions], "pulls": pulls}
    caption = "The data's excess over each prediction, in statistical errors"
    yield Plot(
        "validation_pulls", "Validation", caption, draw_pulls, content, (8.0, 2.0 + 0.45 * len(templates.regions))
    )
    yield from (_shape(study, number, region) for number, region in enumerate(templates.regions))
