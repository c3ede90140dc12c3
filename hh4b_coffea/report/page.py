"""Filling the report's templates."""

from collections.abc import Callable
from typing import Any

import jinja2
import yaml

from hh4b_coffea.analysis.fit.open_bins import OPEN_SHARE
from hh4b_coffea.analysis.study import Titles, classifier_title, main_signal, recommended_method, simulated_yields
from hh4b_coffea.analysis.uncertainties.trends import TREND_TITLES
from hh4b_coffea.analysis.validation.verdict import FAILING_P
from hh4b_coffea.background.methods.catalogue import Needs, counterparts, needing
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.plots.looks import looks
from hh4b_coffea.report import formats
from hh4b_coffea.report.gallery import Gallery
from hh4b_coffea.report.headline import headline, why_untested
from hh4b_coffea.work.progress import STAGE_TITLES

# The evidence, in order: each section's template and anchor, its title, and the key of the summary that it needs.
_SECTIONS = (
    ("cross_checks", "The methods compared", "recommended"),
    ("yields", "Yields", "yields"),
    ("validation", "Validation", "validation"),
    ("open_bins", "The SR's open bins", "open_bins"),
    ("uncertainties", "Background uncertainties", "recommended"),
    ("systematics", "Systematics of simulation", "systematics"),
    ("fit", "The fit", "fit"),
    ("resonances", "The mass scan", "resonances"),
    ("signals", "Further signals", "signals"),
    ("kappa_lambda", "The κλ scan", "kappa_lambda"),
    ("leak", "Signal absorbed by the background", "signal_leak"),
    ("closure", "Classifier closure test", "closure"),
    ("spectra", "Distributions", "variables"),
    ("details", "Details", "config"),
)
_FILTERS = (
    formats.excess,
    formats.fixed,
    formats.intervals,
    formats.number,
    formats.percent,
    formats.plain,
    formats.probability,
    formats.whole,
    classifier_title,
)


class _RewordingLoader(jinja2.PackageLoader):
    """Rewords a template before it is filled, so that the user's labels, paths and config stay as they are."""

    def __init__(self, wording: TagWording) -> None:
        super().__init__("hh4b_coffea.report")
        self._wording = wording

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, Callable[[], bool] | None]:
        source, path, is_current = super().get_source(environment, template)
        return self._wording.reword(source), path, is_current


def templates(summary: dict[str, Any]) -> jinja2.Environment:
    """The templates, in the words of the run or the pseudo-experiments that have this summary."""
    wording = TagWording.of(summary)
    titles = Titles(wording)
    environment = jinja2.Environment(
        loader=_RewordingLoader(wording),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS} | {"title_of": titles.__getitem__}
    environment.globals["names"] = titles
    return environment


def config_text(summary: dict[str, Any]) -> str:
    return yaml.safe_dump(summary["config"], sort_keys=False, allow_unicode=True, default_flow_style=None)


def render_report(summary: dict[str, Any], gallery: Gallery) -> str:
    further = {name: one for name, one in summary.get("signals", {}).items() if "mass" not in one}
    priors = summary["config"]["uncertainty"]
    return (
        templates(summary)
        .get_template("page.html")
        .render(
            s=summary,
            headline=headline(summary),
            sections={
                name: title for name, title, key in _SECTIONS if key in summary and (key != "signals" or further)
            },
            further_signals=further,
            main_signal=main_signal(summary),
            gallery=gallery,
            backgrounds=list(simulated_yields(summary)),
            uses_neighbours=bool(needing(Needs.NEIGHBOURS, summary["config"]["methods"])),
            looks=looks(summary["config"]["methods"]),
            checked_by=counterparts(recommended_method(summary), summary["config"]["methods"]),
            stage_titles=STAGE_TITLES,
            prior_widths=dict(zip(TREND_TITLES.values(), priors["bias_prior"]["widths"], strict=True)),
            step_width=priors["near_sr_prior"]["step"],
            open_share=OPEN_SHARE,
            failing_p=FAILING_P,
            why_untested=why_untested(summary),
            config=config_text(summary),
        )
    )
