"""A figure in the experiment's style, with its label, luminosity and energy."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from hh4b_coffea.plots.labels import Heading, typeset

# Widths and heights, in inches.
SQUARE = (7.5, 7.5)
LANDSCAPE = (7.5, 5.5)
_LINE_HEIGHT = 0.45  # Of a line of the heading.
FORMULA_SIZE = 18  # In points.
# Laid over mplhep's styles. Fonts are named outright, so that a figure looks the same when its user saves it later.
_FONTS_AND_SIZES = {
    "font.family": ["TeX Gyre Heros", "DejaVu Sans"],
    "mathtext.fontset": "stixsans",
    "mathtext.default": "it",
    "font.size": 16,
    "axes.labelsize": 18,
    "axes.titlesize": 16,
    "xtick.labelsize": 15,
    "xtick.major.pad": 9,  # Clear of the lowest label of the y axis.
    "ytick.labelsize": 15,
    "legend.fontsize": 14,
    "legend.borderpad": 0.5,
    "axes.linewidth": 1.3,
    "axes.unicode_minus": True,
    "axes.autolimit_mode": "data",
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
}
# Words that meet are made smaller by this factor, so many times at most.
_SHRINKING = 0.92
_MOST_SHRINKINGS = 12
_DRAWING = threading.RLock()  # matplotlib's style is global, and a dask worker may have several threads.


@dataclass(frozen=True)
class Plot:
    """A figure that is yet to be drawn.

    Attributes:
        name: That of its files, and that which ``Result.plot`` takes.
        section: The report finds it under this title.
        caption: It stands below the figure in the report.
        draw: ``draw(figure, **content)`` fills an empty matplotlib figure.
        content: Plain numbers and words, so that a worker can be sent them.
        size: In inches.
        main: Whether a run draws it unasked.
        year: That whose luminosity heads the figure. None is all.
        note: Words for the top left of the first axes, which ``draw`` must keep free for them and for ATLAS's label.
    """

    name: str
    section: str
    caption: str
    draw: Callable[..., None]
    content: dict[str, Any]
    size: tuple[float, float] = SQUARE
    main: bool = True
    year: str | None = None
    note: str = ""


class Picture(NamedTuple):
    """A drawn figure, as the content of its two files."""

    png: bytes
    pdf: bytes


@contextmanager
def _styled(*styles: Any) -> Iterator[None]:
    """Within this, matplotlib has these styles and none of the user's own settings."""
    import matplotlib.style

    with _DRAWING, matplotlib.style.context(["default", *styles]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _top_right_axes(figure: Any) -> Any:
    top_row = [axes for axes in figure.axes if axes.get_subplotspec() and axes.get_subplotspec().is_first_row()]
    return top_row[-1]


def _overlap(first: list[Any], second: list[Any]) -> bool:
    """Whether any of the first artists lies over any of the second, or all but touches it."""
    boxes = [artist.get_window_extent() for artist in second]
    return any(artist.get_window_extent().padded(2).count_overlaps(boxes) for artist in first)


def _shrink_until_apart(left: list[Any], right: list[Any], texts: list[Any]) -> None:
    """Make the ``texts`` smaller for as long as the ``left`` artists meet the ``right`` ones."""
    for _ in range(_MOST_SHRINKINGS):
        if not _overlap(left, right):
            return
        for text in texts:
            text.set_fontsize(_SHRINKING * text.get_fontsize())


def _experiment_label(axes: Any, heading: Heading, conditions_inside: str | None) -> list[Any]:
    """Write the experiment and the status, above the axes or with the conditions inside them. Returns the texts."""
    import mplhep

    before = set(axes.get_children())
    words = {"ax": axes, "llabel": typeset(heading.style.status), "rlabel": conditions_inside or ""}
    if heading.style.experiment == "ATLAS":
        upright = ("italic", "normal", "normal", "normal")
        mplhep.atlas.label(
            loc=0 if conditions_inside is None else 4, fontstyle=upright, scilocator_adjust=False, **words
        )
    else:
        mplhep.cms.label(exp=heading.style.experiment or "", scilocator_adjust=False, **words)
    return [text for text in axes.get_children() if text not in before and text.get_text()]


def _write_heading(figure: Any, plot: Plot, heading: Heading) -> None:
    """Write the note, the conditions, the user's label and the experiment's, and fix the layout."""
    first = figure.axes[0]
    conditions = heading.conditions(plot.year)
    # ATLAS writes its label inside the axes, and only a figure with a note has room there, for one energy.
    is_inside = heading.style.experiment == "ATLAS" and bool(plot.note)
    inside = conditions[0] if is_inside and len(conditions) == 1 else ""
    note_height = (0.79 if inside else 0.86) if is_inside else 0.95
    place = {"transform": first.transAxes, "va": "top", "in_layout": False}
    note = first.text(0.05, note_height, typeset(plot.note), size=15, **place)
    # Even a blank title leaves room for the label.
    above = "" if inside else "\n".join(conditions) or " "
    title = _top_right_axes(figure).set_title(above, loc="right")
    if heading.label:
        figure.suptitle(typeset(heading.label), x=0.02, ha="left", size="medium", weight="bold", wrap=True)
    # mplhep places its words by the size of the axes, which must therefore be final.
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine("none")
    label = _experiment_label(first, heading, inside if is_inside else None)

    if conditions and not inside:
        _shrink_until_apart(label, [title], [*label, title])
    if legend := first.get_legend():
        left = [note, *label] if is_inside else [note]
        _shrink_until_apart(left if plot.note else [], [legend], [*left, *legend.get_texts()])


def _as_outlines(figure: Any) -> None:
    """Have the figure's words saved as shapes, so that a PDF needs no font.

    matplotlib can embed the experiments' typeface only as Type 3, which journals refuse.
    """
    from matplotlib.patheffects import Normal
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_path_effects([Normal()])


def make_figure(heading: Heading, plot: Plot, new_figure: Callable[..., Any]) -> Any:
    """The plot, drawn on a matplotlib figure from ``new_figure``, such as ``pyplot.figure``."""
    import mplhep

    with _styled(getattr(mplhep.style, heading.style.experiment or "ROOT"), _FONTS_AND_SIZES):
        width, height = plot.size
        further_lines = max(len(heading.conditions(plot.year)) - 1, 0) + bool(heading.label)
        figure = new_figure(figsize=(width, height + _LINE_HEIGHT * further_lines), dpi=100, layout="constrained")
        figure.get_layout_engine().set(h_pad=0.08, w_pad=0.1, hspace=0)
        plot.draw(figure, **plot.content)
        _write_heading(figure, plot, heading)
        _as_outlines(figure)
    return figure


def _outside_pyplot(**options: Any) -> Any:
    """A new figure that needs no display, and of which pyplot keeps no record."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(**options)).figure


def render(heading: Heading, plot: Plot) -> Picture:
    """The plot as PNG and PDF. The same plot always gives the same bytes."""
    png = io.BytesIO()
    pdf = io.BytesIO()
    with _styled():
        figure = make_figure(heading, plot, _outside_pyplot)
        figure.savefig(png, format="png")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(png.getvalue(), pdf.getvalue())


def save_formula(formula: str, svg: io.BytesIO) -> tuple[float, float]:
    """Write it as an image of ``FORMULA_SIZE``. Returns its height, and how much of that lies below the line."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.mathtext import MathTextParser

    with _styled({"mathtext.fontset": "stixsans", "svg.hashsalt": "formula"}):
        font = FontProperties(size=FORMULA_SIZE)
        parsed = MathTextParser("path").parse(formula, dpi=72, prop=font)
        height = max(parsed.height, 1) + 1
        figure = _outside_pyplot(figsize=(max(parsed.width, 1) / 72, height / 72))
        figure.text(0, parsed.depth / height, formula, fontproperties=font)
        figure.savefig(svg, format="svg", transparent=True, metadata={"Date": None})
    return height, parsed.depth
