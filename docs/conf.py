"""Sphinx's settings. ``make docs`` builds the manual into build/docs, as a site that needs no network."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import hh4b_coffea

project, release = "hh4b_coffea", hh4b_coffea.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True
html_theme, html_title, html_show_copyright, html_math_renderer = "furo", f"{project} {release}", False, "mathml"
# Sums and brackets need a font for mathematics, and every system has one of these.
_FONTS = "'Latin Modern Math', 'STIX Two Math', 'Cambria Math', 'DejaVu Math TeX Gyre', math"


def _typeset(node, as_block):
    return tex2mathml(node.astext().strip(), as_block).replace("<math", f'<math style="font-family: {_FONTS}"', 1)


def _inline(translator, node):
    translator.body.append(_typeset(node, as_block=False))
    raise nodes.SkipNode


def _displayed(translator, node):
    formula = _typeset(node, as_block=True)
    translator.body.append(f'<div style="overflow-x: auto; padding: .6em 0; font-size: 1.15em">{formula}</div>')
    raise nodes.SkipNode


def setup(app):
    """Browsers typeset MathML themselves, and a formula that cannot be converted stops the build."""
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
