"""The mathematics in a user's label, typeset for a page as it is in the figures."""

import base64
import io

from markupsafe import Markup
from pylatexenc.latex2text import LatexNodes2Text

from hh4b_coffea.plots.labels import split_mathematics
from hh4b_coffea.plots.style import FORMULA_SIZE, save_formula

_IMAGE = Markup(
    '<img class="formula" alt="{words}" src="data:image/svg+xml;base64,{content}" '
    'style="height: {height:.2f}em; vertical-align: {depth:.2f}em">'
)


def _in_letters(formula: str) -> str:
    return LatexNodes2Text().latex_to_text(formula)


def _image(formula: str) -> Markup:
    svg = io.BytesIO()
    height, depth = save_formula(f"${formula}$", svg)
    content = base64.b64encode(svg.getvalue()).decode()
    return _IMAGE.format(
        words=_in_letters(formula), content=content, height=height / FORMULA_SIZE, depth=-depth / FORMULA_SIZE
    )


def typeset(text: str) -> Markup:
    """The text, escaped, with each formula as an image."""
    return Markup().join(_image(piece) if is_formula else piece for piece, is_formula in split_mathematics(text))


def spelt_out(text: str) -> str:
    """The text with each formula in plain letters, for where no image can stand."""
    return "".join(_in_letters(piece) if is_formula else piece for piece, is_formula in split_mathematics(text))
