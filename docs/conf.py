"""Sphinx's settings. ``make docs`` builds the manual into build/docs, as a site that needs no network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import hh4b_coffea

project, release = "hh4b_coffea", hh4b_coffea.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True
html_theme, html_title, html_show_copyright, html_math_renderer = "furo", f"{project} {release}", False, "mathml"


def _inline(translator, node):
    translator.body.append(tex2mathml(node.astext()))
    raise nodes.SkipNode


def _displayed(translator, node):
    formula = tex2mathml(node.astext().strip(), as_block=True)
    translator.body.append(f'<div style="overflow-x: auto; padding: .6em 0; font-size: 1.15em">{formula}</div>')
    raise nodes.SkipNode


def setup(app):
    """Browsers typeset MathML themselves, and a formula that cannot be converted stops the build."""
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
