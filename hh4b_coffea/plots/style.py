"""One look for every figure, and one colour, line and marker for each method."""

import io
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hh4b_coffea.arrays import Array
from hh4b_coffea.background.estimators.methods import METHODS, Look
from hh4b_coffea.plots.labels import head

# Lines and markers tell them apart in grey too.
LOOKS = {name: method.look for name, method in METHODS.items()} | {
    "signal": Look("#CC79A7", (0, (8, 2, 1, 2, 1, 2)), "*"),
    "reference": Look("#000000", "-", "o"),
    "multijet": Look("#FBF1C7", "-", "8"),
}
# The simulated backgrounds, in turn. Like the multijet they are filled, so they are pale enough for lines to show.
FILLS = [Look(colour, "-", "p") for colour in ("#BDB2DC", "#A6D8C8", "#F2BFA6", "#B3D4EE", "#D9D9D9", "#E8C4DC")]
OTHER_K = (Look("#56B4E9", (0, (2, 1)), "P"), Look("#E69F00", (0, (7, 1)), "X"), Look("#6B4C9A", (0, (1, 2)), "h"))
_DRAWING = threading.Lock()  # matplotlib's style is global, and a dask worker may have several threads.
_DPI = 110
_TOP_MARGIN = 0.015
# ROOT's look. mplhep has it too, but takes longer to import than ten spectra take to draw.
_STYLE = {
    "font.family": "DejaVu Sans",
    "mathtext.fontset": "dejavusans",
    "font.size": 12,
    "axes.labelsize": 13,
    "axes.titlesize": 12,
    "xtick.labelsize": 11,
    "ytick.labelsize": 11,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.borderpad": 0.5,
    "mathtext.default": "regular",
    "axes.linewidth": 1.0,
    "axes.titley": 1.0,  # Left to itself, matplotlib measures every tick label to place a title.
    "xaxis.labellocation": "right",
    "yaxis.labellocation": "top",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.major.size": 7,
    "ytick.major.size": 7,
    "xtick.major.pad": 6,
}


@dataclass(frozen=True)
class Plot:
    """``draw(figure, **content)`` makes ``plots/<name>.png`` and ``.pdf``."""

    name: str
    section: str
    caption: str
    draw: Callable[..., None]
    content: dict[str, Any]
    size: tuple[float, float] = (6.8, 6.0)


def _lay_out(figure: Any, label: str) -> None:
    """Fix the margins once. A figure that keeps its layout engine is drawn twice for each file."""
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
    height = head(figure.axes[0], label)
    if engine and height:
        engine.execute(figure)
    elif not engine:
        figure.subplots_adjust(top=max(0.5, min(figure.subplotpars.top, 1 - _TOP_MARGIN - height)))
    figure.set_layout_engine(None)


def _png(figure: Any) -> bytes:
    from PIL import Image

    buffer = io.BytesIO()
    figure.canvas.draw()
    Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB").save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def _pdf(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def render(label: str, plot: Plot) -> dict[str, Array]:
    """The bytes of the PNG and the PDF. ``label`` is the experiment's, if the config gives one."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with _DRAWING, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=plot.size, dpi=_DPI, layout="constrained")
        FigureCanvasAgg(figure)
        plot.draw(figure, **plot.content)
        _lay_out(figure, label)
        return {"png": np.frombuffer(_png(figure), np.uint8), "pdf": np.frombuffer(_pdf(figure), np.uint8)}
