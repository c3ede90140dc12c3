"""The spectra of every variable, in each region, for each year and summed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, product

import numpy as np

from hh4b_coffea.analysis.multijet.splits import INNER_CR
from hh4b_coffea.analysis.study import main_signal
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.histograms import VARIABLES
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.looks import LOOKS, Look
from hh4b_coffea.plots.spectra import Bins, Curve, magnified, spectrum
from hh4b_coffea.plots.style import Plot

_LOGARITHMIC = ("m_hh", "svb", "svb_highest", "fvt", "n_jets")
_REGION_NAMES = {"SR": "Signal region", "CR": "Control region"}
_BY_K = (Look("#56B4E9", (0, (2, 1)), "P"), Look("#E69F00", (0, (7, 1)), "X"), Look("#6B4C9A", (0, (1, 2)), "h"))


def _with_overflow(values: FloatArray) -> FloatArray:
    """The end bins take in what lies beyond them."""
    return np.add.reduceat(values, [0, *range(2, len(values) - 1)])


@dataclass(frozen=True)
class _RegionSpectrum:
    """One variable in one region, of one year or of all."""

    inputs: FigureInputs
    variable: str
    region: str
    year: str | None

    @property
    def name(self) -> str:
        year = "" if self.year is None else "_" + self.inputs.summary["years"][self.year]["label"]
        return f"{self.variable}_{self.region}{year}"

    @property
    def title(self) -> str:
        return _REGION_NAMES[self.region] + ("" if self.year is None else f", {self.year}")

    @property
    def is_blinded(self) -> bool:
        return self.region == "SR" and self.inputs.summary["config"]["blind"]

    @property
    def bins(self) -> Bins:
        axis = self.inputs.summary["variables"][self.variable]
        return Bins(np.array(axis["edges"]), axis["label"], self.variable in _LOGARITHMIC)

    def curve(self, source: str) -> Curve:
        histogram = self.inputs.histograms[self.year][self.variable]
        view = histogram.view(flow=True)[histogram.axes[0].index(source), histogram.axes[1].index(self.region)]
        return Curve(self.inputs.legend_name(source), _with_overflow(view.value), _with_overflow(view.variance))

    def whole(self, multijet: FloatArray) -> FloatArray:
        return multijet + sum(self.curve(name).values for name in self.inputs.backgrounds)

    def model(self, whose: str) -> Curve:
        """The recommended model's whole background. Without stored errors, its band is the templates' statistics."""
        parts = [self.curve(name) for name in (self.inputs.recommended, *self.inputs.backgrounds)]
        total = self.whole(parts[0].values)
        if (errors := self.inputs.extras.get(f"errors/{self.name}")) is not None:
            return Curve(f"{whose} uncertainty", total, errors.values() ** 2)
        return Curve("Template statistics", total, np.sum([part.variances for part in parts], axis=0))  # type: ignore

    def points(self, *wanted: str) -> Curve | None:
        """The first of the ``wanted`` samples that may be shown."""
        hidden = "truth" if self.region == "CR" else "four_tag" if self.is_blinded else None
        shown = [name for name in wanted if name in self.inputs.summary["sources"] and name != hidden]
        return self.curve(shown[0]) if shown else None

    def plot(self, name: str, section: str, caption: str, main: bool, **content: object) -> Plot:
        note = self.title + ("\nData blinded" if self.is_blinded else "")
        caption = f"{self.bins.label} in the {self.region}{caption}"
        return Plot(
            name, section, caption, spectrum, content | {"bins": self.bins}, main=main, year=self.year, note=note
        )


def _one_model(panel: _RegionSpectrum, main: bool) -> Plot:
    inputs, model, data = panel.inputs, panel.model("Bkg."), panel.points("four_tag", "truth")
    multijet = panel.curve(inputs.recommended)._replace(label=f"Multijet ({inputs.titles[inputs.recommended]})")
    signal = main_signal(inputs.summary)
    has_signal = panel.region == "SR" and signal in inputs.summary["sources"]
    return panel.plot(
        panel.name,
        panel.title,
        "",
        main,
        model=model,
        ratio_label=f"{data.label.split()[0]} / Bkg." if data else "Ratio to Bkg.",
        data=data,
        stack=[multijet, *map(panel.curve, inputs.backgrounds)],
        signal=magnified(panel.curve(signal).values, model.values, inputs.titles[signal]) if has_signal else None,
    )


def _compared(panel: _RegionSpectrum, name: str, caption: str, main: bool, multijets: list[Curve]) -> Plot:
    best, data = panel.inputs.titles[panel.inputs.recommended], panel.points("truth", "four_tag")
    lines = [one._replace(values=panel.whole(one.values)) for one in multijets]
    content = {"model": panel.model(best), "ratio_label": f"Ratio to {best}", "data": data, "lines": lines}
    return panel.plot(name, "Methods compared", caption, main, **content)


def spectra(inputs: FigureInputs) -> Iterator[Plot]:
    """The main ones are of SvB, m_HH, the fit's variable and the user's own; year by year, of the fit's alone."""
    config = inputs.summary["config"]
    own = [name for name in inputs.summary["variables"] if name in config["histograms"] or name not in VARIABLES]
    leading = ["svb", "m_hh", config["fit"]["variable"], *own]
    variables = sorted(inputs.summary["variables"], key=lambda name: name != "svb")
    for year, region, variable in product(inputs.histograms, _REGION_NAMES, variables):
        panel = _RegionSpectrum(inputs, variable, region, year)
        is_fitted = region == "SR" and variable == config["fit"]["variable"] and len(inputs.histograms) > 2
        yield _one_model(panel, variable in leading if year is None else is_fitted)
        if year is None and len(inputs.methods) > 1:
            multijets = [panel.curve(method)._replace(look=inputs.looks[method]) for method in inputs.methods]
            main = region == "SR" and variable in leading[:2]
            yield _compared(panel, f"{panel.name}_methods", ", by each method", main, multijets)
        if year is None and (by_k := inputs.under(f"by_k/{panel.name}")):
            looks = zip(by_k.items(), cycle([*_BY_K, LOOKS["ot_knn"]]))
            multijets = [Curve(f"OT-{k}NN", one.values(), look=look) for (k, one), look in looks]
            yield _compared(panel, f"{panel.name}_by_k", ", for several k, not debiased", False, multijets)


def open_spectra(inputs: FigureInputs) -> Iterator[Plot]:
    """Of the SR's signal-poor events, in a run that has opened them."""
    for variable, axis in inputs.summary["variables"].items():
        stored = inputs.under(f"open/{variable}")
        if not (stored and stored["multijet"].values().any()):
            continue
        data, error = stored["four_tag"], inputs.extras[f"errors/{variable}_open"].values()
        stack = [Curve(f"Multijet ({inputs.titles[inputs.recommended]})", stored["multijet"].values())]
        stack += [Curve(inputs.legend_name(name), stored[name].values()) for name in inputs.backgrounds]
        content = {
            "bins": Bins(np.array(axis["edges"]), axis["label"], variable in _LOGARITHMIC),
            "model": Curve("Bkg. uncertainty", np.sum([one.values for one in stack], axis=0), error**2),
            "ratio_label": "Data / Bkg.",
            "data": Curve("Data", data.values(), data.variances()),
            "stack": stack,
        }
        caption, note = f"{axis['label']} in the SR's open bins", "Signal region\nSignal-poor bins"
        yield Plot(f"{variable}_open", "Open bins", caption, spectrum, content, main=variable == "m_hh", note=note)


def validation_spectra(inputs: FigureInputs) -> Iterator[Plot]:
    validation, best = inputs.summary.get("validation", {}), inputs.recommended
    for number, region in enumerate(validation.get("regions", []), start=1):
        if not (stored := inputs.under(f"validation/{number}")):
            continue
        observed, percentiles = stored.pop("observed"), stored[best].axes[0].edges
        label = f"Percentile of {inputs.summary['variables'][validation['variable']]['label']}"
        ticks = [(float(place), f"{share:g}") for place, share in enumerate(percentiles)]
        title = "Inner CR" if region["name"] == INNER_CR else f"Validation region at {region['name']}"
        content = {
            "bins": Bins(np.arange(len(ticks), dtype=float), label, True, ticks),
            "model": Curve("", stored[best].values()),
            "ratio_label": f"Ratio to {inputs.titles[best]}",
            "data": Curve(
                "Data − simulation" if inputs.backgrounds else "Data", observed.values(), observed.variances()
            ),
            "lines": [
                Curve(inputs.titles[method], one.values(), look=inputs.looks[method]) for method, one in stored.items()
            ],
        }
        caption = f"{title}, with events scored as if in the SR"
        yield Plot(f"validation_{number}", "Validation", caption, spectrum, content, main=False, note=title)
