"""Filling the report's template."""

import base64
from importlib import resources
from typing import Any

import jinja2
import yaml

from hh4b_coffea.plots.style import LOOKS, Plot
from hh4b_coffea.study import NAMES

_STEPS = {
    "read": "Read",
    "golden_json": "Golden JSON",
    "triggers": "Triggers",
    "flags": "Quality flags",
    "four_jets": "Four jets",
    "tagged": "Right number of tags",
    "paired": "A pairing passes",
    "SR": "In the SR",
    "CR": "In the CR",
}


def _number(value: float) -> str:
    return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.3g}"


def render_report(summary: dict[str, Any], plots: list[Plot], images: dict[str, bytes]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "count": "{:,.0f}".format, "percent": "{:.1%}".format}
    template = environment.from_string((resources.files(__package__) / "page.html").read_text(encoding="utf-8"))
    sections: dict[str, list[tuple[Plot, str]]] = {}
    for plot in plots:
        sections.setdefault(plot.section, []).append((plot, base64.b64encode(images[plot.name]).decode()))
    config = yaml.safe_dump(summary["config"], sort_keys=False, allow_unicode=True, default_flow_style=None)
    return template.render(s=summary, sections=sections, names=NAMES, looks=LOOKS, steps=_STEPS, config=config)
