"""Which spectra there are of the variables: in the SR and the CR, in the open bins, and in the validation regions."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, product

import numpy as np

from hh4b_coffea.analysis.fit.for_review import STAGE_TITLES, WITH_SIGNAL
from hh4b_coffea.analysis.fit.names import safe_names
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.histograms import CHANNEL_SCORE, VARIABLES
from hh4b_coffea.config.vbf import VBF_VARIABLES
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.looks import LOOKS, Look
from hh4b_coffea.plots.spectra import Bins, Curve, magnified, spectrum, with_fitted_signal
from hh4b_coffea.plots.style import Plot
from hh4b_coffea.summary.run import Summary

_LOGARITHMIC = ("m_hh", "svb", "svb_highest", "fvt", "n_jets")
_ALWAYS_DRAWN = ("svb", "m_hh")
_REGION_TITLES = {"SR": "Signal region", "CR": "Control region"}
_LOOKS_BY_K = (
    Look("#56B4E9", (0, (2, 1)), "P"),
    Look("#E69F00", (0, (7, 1)), "X"),
    Look("#6B4C9A", (0, (1, 2)), "h"),
    LOOKS["ot_knn"],
)


def _with_overflow(values: FloatArray) -> FloatArray:
    """A histogram's values, with the underflow added to its first bin and the overflow to its last."""
    return np.add.reduceat(values, [0, *range(2, len(values) - 1)])


def variable_bins(summary: Summary, variable: str) -> Bins:
    """The axis of a variable's spectra."""
    axis = summary.variables[variable]
    is_of_vbf = bool(summary.settings.selection.vbf) and variable in (*VBF_VARIABLES, CHANNEL_SCORE)
    return Bins(np.array(axis.edges), axis.label, log=variable in _LOGARITHMIC or is_of_vbf)


def _multijet_label(inputs: FigureInputs) -> str:
    return f"Multijet ({inputs.titles[inputs.summary.main_method]})"


@dataclass(frozen=True)
class RegionSpectrum:
    """One variable in one region, of one year or with None of all."""

    inputs: FigureInputs
    variable: str
    region: str
    year: str | None

    @property
    def name(self) -> str:
        suffix = "" if self.year is None else f"_{self.inputs.summary.years[self.year].label}"
        return f"{self.variable}_{self.region}{suffix}"

    @property
    def title(self) -> str:
        region = _REGION_TITLES[self.region]
        return region if self.year is None else f"{region}, {self.year}"

    @property
    def is_blinded(self) -> bool:
        return self.region == "SR" and bool(self.inputs.summary.settings.blind)

    def curve(self, source: str) -> Curve:
        """That of a sample, or of a method's multijet."""
        histogram = self.inputs.histograms[self.year][self.variable]
        sources, regions, _ = histogram.axes
        view = histogram.view(flow=True)[sources.index(source), regions.index(self.region)]
        return Curve(self.inputs.legend_name(source), _with_overflow(view.value), _with_overflow(view.variance))

    def simulated(self) -> list[Curve]:
        """That of each simulated background."""
        return [self.curve(name) for name in self.inputs.summary.simulated_backgrounds]

    def with_simulated(self, multijet: FloatArray) -> FloatArray:
        """The whole background, for this multijet."""
        return multijet + sum(curve.values for curve in self.simulated())

    def model(self, whose: str) -> Curve:
        """The main method's whole background. Without stored errors, its band is the templates' statistics."""
        multijet = self.curve(self.inputs.summary.main_method)
        total = self.with_simulated(multijet.values)
        errors = self.inputs.extras.get(f"errors/{self.name}")
        if errors is not None:
            return Curve(f"{whose} uncertainty", total, errors.values() ** 2)
        variances = np.array([curve.variances for curve in (multijet, *self.simulated())])
        return Curve("Template statistics", total, variances.sum(axis=0))

    def _may_show(self, sample: str) -> bool:
        if sample == "truth" and self.region == "CR":
            return False
        if sample == "four_tag" and self.is_blinded:
            return False
        return sample in self.inputs.summary.sources

    def points(self, *wanted: str) -> Curve | None:
        """The curve of the first of the ``wanted`` samples that may be shown."""
        return next((self.curve(sample) for sample in wanted if self._may_show(sample)), None)

    def signal(self, background: Curve) -> Curve | None:
        """The main signal in the SR, magnified to be seen beside the ``background``."""
        name = self.inputs.summary.main_signal
        if self.region != "SR" or name not in self.inputs.summary.sources:
            return None
        return magnified(self.curve(name).values, background.values, self.inputs.legend_name(name))

    def plot(self, name: str, section: str, remark: str, content: dict[str, object], main: bool) -> Plot:
        """A ``spectrum`` with this ``content``, whose caption ends in the ``remark``."""
        bins = variable_bins(self.inputs.summary, self.variable)
        note = f"{self.title}\nData blinded" if self.is_blinded else self.title
        caption = f"{bins.label} in the {self.region}{remark}"
        return Plot(name, section, caption, spectrum, content | {"bins": bins}, main=main, year=self.year, note=note)


def _one_model(panel: RegionSpectrum, main: bool) -> Plot:
    """The main method's background as a stack, with the data and the signal."""
    model = panel.model("Bkg.")
    data = panel.points("four_tag", "truth")
    multijet = panel.curve(panel.inputs.summary.main_method)._replace(label=_multijet_label(panel.inputs))
    content: dict[str, object] = {
        "model": model,
        "ratio_label": f"{data.label.split()[0]} / Bkg." if data else "Ratio to Bkg.",
        "data": data,
        "stack": [multijet, *panel.simulated()],
        "signal": panel.signal(model),
    }
    return panel.plot(panel.name, panel.title, "", content, main)


def _comparison(panel: RegionSpectrum, multijets: list[Curve]) -> dict[str, object]:
    """The content of a spectrum with a line for each of the ``multijets``, against the main method."""
    main_title = panel.inputs.titles[panel.inputs.summary.main_method]
    return {
        "model": panel.model(main_title),
        "ratio_label": f"Ratio to {main_title}",
        "data": panel.points("truth", "four_tag"),
        "lines": [multijet._replace(values=panel.with_simulated(multijet.values)) for multijet in multijets],
    }


def _by_method(panel: RegionSpectrum) -> Iterator[Plot]:
    methods = panel.inputs.summary.methods
    if len(methods) > 1:
        multijets = [panel.curve(method)._replace(look=panel.inputs.looks[method]) for method in methods]
        main = panel.region == "SR" and panel.variable in _ALWAYS_DRAWN
        content = _comparison(panel, multijets)
        yield panel.plot(f"{panel.name}_methods", "Methods compared", ", by each method", content, main)


def _by_k(panel: RegionSpectrum) -> Iterator[Plot]:
    stored = panel.inputs.under(f"by_k/{panel.name}")
    if stored:
        multijets = [Curve(f"OT-{k}NN", stored[k].values(), look=look) for k, look in zip(stored, cycle(_LOOKS_BY_K))]
        content = _comparison(panel, multijets)
        yield panel.plot(f"{panel.name}_by_k", "Methods compared", ", for several k, not debiased", content, main=False)


def spectra(inputs: FigureInputs) -> Iterator[Plot]:
    """Every variable in the SR and the CR, summed and by year.

    The main ones are of SvB, m_HH, m_jj, the fit's variable, a table's masses and the user's own. Year by year, they
    are of the fit's in the SR alone.
    """
    summary = inputs.summary
    fitted = summary.settings.fit.variable
    table = summary.settings.table
    unasked = set(summary.variables) - set(table.masses) if table else set(VARIABLES)
    if summary.settings.selection.vbf:
        unasked |= set(VBF_VARIABLES) - {"m_jj"}
    user_variables = [name for name in summary.variables if name in summary.settings.histograms or name not in unasked]
    main_variables = [*_ALWAYS_DRAWN, fitted, *user_variables]
    svb_first = sorted(summary.variables, key=lambda name: name != "svb")
    has_several_years = len(inputs.histograms.keys() - {None}) > 1
    for year, region, variable in product(inputs.histograms, _REGION_TITLES, svb_first):
        panel = RegionSpectrum(inputs, variable, region, year)
        if year is None:
            yield _one_model(panel, main=variable in main_variables)
            yield from _by_method(panel)
            yield from _by_k(panel)
        else:
            yield _one_model(panel, main=has_several_years and region == "SR" and variable == fitted)


def open_spectra(inputs: FigureInputs) -> Iterator[Plot]:
    """Every variable of the SR's signal-poor events, in a run that has opened them."""
    summary = inputs.summary
    for variable in summary.variables:
        stored = inputs.under(f"open/{variable}")
        if not (stored and stored["multijet"].values().any()):
            continue
        stack = [Curve(_multijet_label(inputs), stored["multijet"].values())]
        stack += [Curve(inputs.legend_name(name), stored[name].values()) for name in summary.simulated_backgrounds]
        total = np.sum([layer.values for layer in stack], axis=0)
        error = inputs.extras[f"errors/{variable}_open"].values()
        bins = variable_bins(summary, variable)
        content = {
            "bins": bins,
            "model": Curve("Bkg. uncertainty", total, error**2),
            "ratio_label": "Data / Bkg.",
            "data": Curve("Data", stored["four_tag"].values(), stored["four_tag"].variances()),
            "stack": stack,
        }
        caption = f"{bins.label} in the SR's open bins"
        note = "Signal region\nSignal-poor bins"
        yield Plot(f"{variable}_open", "Open bins", caption, spectrum, content, main=variable == "m_hh", note=note)


def _category_spectrum(inputs: FigureInputs, stage: str, place: str, variable: str) -> dict[str, object] | None:
    """The content of one figure, or None if figures.root does not have it."""
    summary = inputs.summary
    folder = f"{stage}/{place}/{variable}"
    stored = inputs.under(folder)
    if not stored:
        return None
    further_signals = [name for name in summary.together if name in stored and name != summary.main_signal]
    stack = [Curve(_multijet_label(inputs), stored["multijet"].values())]
    others = [*summary.simulated_backgrounds, *further_signals]
    stack += [Curve(inputs.legend_name(name), stored[name].values()) for name in others]
    background = np.sum([layer.values for layer in stack], axis=0)
    signal = stored[summary.main_signal].values()
    variances = inputs.extras[f"errors/{folder}"].values() ** 2
    data = stored.get("four_tag")
    content: dict[str, object] = {
        "bins": variable_bins(summary, variable),
        "stack": stack,
        "data": None if data is None else Curve("Data", data.values(), data.variances()),
        "model": Curve("Bkg. uncertainty", background, variances),
        "ratio_label": "Ratio to Bkg." if data is None else "Data / Bkg.",
    }
    name = inputs.legend_name(summary.main_signal)
    if stage == WITH_SIGNAL:
        return content | with_fitted_signal(background, signal, variances, name)
    return content | {"signal": magnified(signal, background, name)}


def category_spectra(inputs: FigureInputs) -> Iterator[Plot]:
    """Every variable in each of the fit's categories and in all of them: before the fit, and after each."""
    summary = inputs.summary
    categories = summary.review.categories if summary.review else []
    places = {"all": ("", "")}
    for number, (category, safe) in enumerate(zip(categories, safe_names(categories), strict=True)):
        places[str(number)] = f"_{safe}", f", {category}"
    for variable, stage, place in product(summary.variables, STAGE_TITLES, places):
        if content := _category_spectrum(inputs, stage, place, variable):
            suffix, where = places[place]
            caption = f"{summary.variables[variable].label} in the SR{where}: {STAGE_TITLES[stage].lower()}"
            note = f"Signal region{where}\n{'Data blinded' if summary.settings.blind else STAGE_TITLES[stage]}"
            main = (variable, stage, place) == (summary.settings.main_variable, WITH_SIGNAL, "all")
            yield Plot(f"{variable}{suffix}_{stage}", "By category", caption, spectrum, content, main=main, note=note)


def _percentile_bins(percentiles: FloatArray, label: str) -> Bins:
    """Bins of equal width, whatever share of the events each holds."""
    places = np.arange(len(percentiles), dtype=float)
    ticks = [(float(place), f"{percentile:g}") for place, percentile in zip(places, percentiles, strict=True)]
    return Bins(places, f"Percentile of {label}", log=True, ticks=ticks)


def validation_spectra(inputs: FigureInputs) -> Iterator[Plot]:
    """Each validation region's data against every method, along the variable in which it was tested."""
    summary = inputs.summary
    if summary.validation is None:
        return
    data_label = "Data − simulation" if summary.simulated_backgrounds else "Data"
    for number, region in enumerate(summary.validation.regions, start=1):
        by_method = inputs.under(f"validation/{number}")
        if not by_method:
            continue
        observed = by_method.pop("observed")
        content = {
            "bins": _percentile_bins(observed.axes[0].edges, summary.variables[summary.validation.variable].label),
            "model": Curve("", by_method[summary.main_method].values()),
            "ratio_label": f"Ratio to {inputs.titles[summary.main_method]}",
            "data": Curve(data_label, observed.values(), observed.variances()),
            "lines": [
                Curve(inputs.titles[method], predicted.values(), look=inputs.looks[method])
                for method, predicted in by_method.items()
            ],
        }
        title = region.title if region.is_inner_cr else f"Validation region at {region.name}"
        caption = f"{title}, with events scored as if in the SR"
        yield Plot(f"validation_{number}", "Validation", caption, spectrum, content, main=False, note=title)
