"""Filling the report's templates."""

from collections.abc import Callable
from typing import Any

import jinja2
import yaml

from hh4b_coffea.analysis.fit.couplings.bases import TRUSTED_NOISE
from hh4b_coffea.analysis.fit.open_bins import OPEN_SHARE
from hh4b_coffea.analysis.uncertainties.trends import TREND_TITLES
from hh4b_coffea.analysis.validation.verdict import FAILING_P
from hh4b_coffea.background.methods.catalogue import Needs, counterparts, needing
from hh4b_coffea.config.couplings import COUPLING_TITLES, in_words
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.plots.looks import looks
from hh4b_coffea.report import formats, mathematics
from hh4b_coffea.report.gallery import Gallery
from hh4b_coffea.report.headline import headline, spread_of_observed_limits, why_untested
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import Titles, classifier_title, production_title
from hh4b_coffea.work.progress import STAGE_TITLES

_FILTERS = (
    formats.as_yaml,
    formats.excess,
    formats.fixed,
    formats.intervals,
    formats.number,
    formats.percent,
    formats.plain,
    formats.probability,
    formats.whole,
    mathematics.spelt_out,
    mathematics.typeset,
    classifier_title,
    in_words,
    production_title,
)


class _RewordingLoader(jinja2.PackageLoader):
    """Rewords a template before it is filled, so that the user's labels, paths and config stay as they are."""

    def __init__(self, wording: TagWording) -> None:
        super().__init__("hh4b_coffea.report")
        self._wording = wording

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, Callable[[], bool] | None]:
        source, path, is_current = super().get_source(environment, template)
        return self._wording.reword(source), path, is_current


def templates(titles: Titles) -> jinja2.Environment:
    """The templates in the wording of the ``titles`` of the samples and methods, with those and their filters."""
    environment = jinja2.Environment(
        loader=_RewordingLoader(titles.wording),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.filters["title_of"] = titles.__getitem__
    environment.globals["titles"] = titles
    return environment


def config_text(config: dict[str, Any]) -> str:
    """A summary's ``config``, as the YAML that a user would write."""
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _sections(summary: Summary) -> dict[str, str]:
    """The evidence that this run has, in order: each section's title, by the name of its template and anchor."""
    titles_and_contents = {
        "cross_checks": ("The methods compared", summary.recommended),
        "yields": ("Yields", summary.yields),
        "validation": ("Validation", summary.validation),
        "open_bins": ("The SR's open bins", summary.open_bins),
        "uncertainties": ("Background uncertainties", summary.uncertainties),
        "systematics": ("Your systematics", summary.systematics),
        "fit": ("The fit", summary.fit),
        "resonances": ("The mass scan", summary.resonances),
        "signals": ("Further signals", summary.further_signals),
        "production": ("ggF and VBF", summary.limits_by_production),
        "kappa_lambda": ("The κλ scan", summary.kappa_lambda),
        "kappa_2v": ("The κ2V scan", summary.kappa_2v),
        "contours": ("Two couplings at once", summary.contours),
        "leak": ("Signal absorbed by the background", summary.signal_leak),
        "closure": ("Classifier closure test", summary.closure),
        "spectra": ("Distributions", summary.variables),
        "details": ("Details", summary.config),
    }
    return {name: title for name, (title, content) in titles_and_contents.items() if content}


def _cutflow_steps(summary: Summary) -> dict[str, str]:
    """The title of every step that a cutflow may have, in order."""
    selection = {
        "read": "Read",
        "golden_json": "Golden JSON",
        "triggers": "Triggers",
        "flags": "Quality flags",
        "four_jets": "Four jets",
        "tagged": "Right number of tags",
        "paired": "A pairing passes",
    }
    if summary.settings.table:
        del selection["four_jets"]
        selection |= {"tagged": "Loose, or tight", "paired": "Has its masses"}
    user_cuts = {name: f"Cut on {name}" for name in summary.settings.selection.cuts}
    return selection | user_cuts | {"SR": "In the SR", "CR": "In the CR"}


def render_report(summary: Summary, gallery: Gallery) -> str:
    """The page of a run, from its summary and its figures."""
    settings = summary.settings
    page = templates(settings.titles).get_template("page.html")
    return page.render(
        summary=summary,
        settings=settings,
        gallery=gallery,
        headline=headline(summary),
        why_untested=why_untested(summary),
        sections=_sections(summary),
        backgrounds=summary.simulated_backgrounds,
        looks=looks(settings.methods),
        uses_neighbours=bool(needing(Needs.NEIGHBOURS, settings.methods)),
        checked_by=counterparts(summary.main_method, settings.methods),
        prior_widths=dict(zip(TREND_TITLES.values(), settings.uncertainty.bias_prior.widths, strict=True)),
        source_titles=summary.source_titles,
        cutflow_steps=_cutflow_steps(summary),
        stage_titles=STAGE_TITLES,
        coupling_titles=COUPLING_TITLES,
        trusted_noise=TRUSTED_NOISE,
        open_share=OPEN_SHARE,
        spread_of_limits=spread_of_observed_limits(summary),
        failing_p=FAILING_P,
        config_text=config_text(summary.config),
    )
