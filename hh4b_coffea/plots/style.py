"""One look for every figure, and one colour, line and marker for each method."""

import io
import logging
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array


class Look(NamedTuple):
    colour: str
    line: Any
    marker: str


# Okabe and Ito's palette, which colour-blind readers can tell apart. Lines and markers do the same in grey.
LOOKS = {
    "scaled": Look("#999999", (0, (1, 1.2)), "v"),
    "fvt": Look("#0072B2", "-", "s"),
    "ot_fvt": Look("#D55E00", (0, (5, 1.5)), "^"),
    "ot_knn": Look("#009E73", (0, (4, 1.2, 1, 1.2)), "D"),
    "signal": Look("#CC79A7", (0, (8, 2, 1, 2, 1, 2)), "*"),
    "reference": Look("#000000", "-", "o"),
}
OTHER_K = (Look("#56B4E9", (0, (2, 1)), "P"), Look("#E69F00", (0, (7, 1)), "X"), Look("#6B4C9A", (0, (1, 2)), "h"))
_DRAWING = threading.Lock()  # matplotlib's style is global, and a dask worker may have several threads.
_STYLE = {
    "font.family": "DejaVu Sans",
    "mathtext.fontset": "dejavusans",
    "font.size": 12,
    "axes.labelsize": 13,
    "axes.titlesize": 12,
    "xtick.labelsize": 11,
    "ytick.labelsize": 11,
    "legend.fontsize": 10,
    "axes.linewidth": 1.0,
    "xtick.major.size": 7,
    "ytick.major.size": 7,
    # Minor ticks take most of the time to draw a figure.
    "xtick.minor.visible": False,
    "ytick.minor.visible": False,
    "text.parse_math": True,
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


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(text: str) -> str:
    return plain(text).replace("m_HH", r"$m_\mathrm{HH}$")


def render(label: str, plot: Plot) -> dict[str, Array]:
    """The bytes of the PNG and the PDF. ``label`` is the experiment's, if the config gives one."""
    import matplotlib.style
    import mplhep
    from matplotlib.figure import Figure

    logging.getLogger("fontTools").setLevel(logging.ERROR)
    files = {}
    with _DRAWING, matplotlib.style.context(["default", mplhep.style.ROOT, _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=plot.size, layout="constrained")
        plot.draw(figure, **plot.content)
        if label:
            figure.axes[0].set_title(plain(label), loc="left", fontweight="bold")
        for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=110, metadata=metadata)
            figure.set_layout_engine("none")  # Laid out once is enough.
            files[kind] = np.frombuffer(buffer.getvalue(), np.uint8)
    return files
