"""Ticks and a legend for a panel whose size and limits are known.

matplotlib's own make five artists for each tick, and measure every text several times for each file. That is over
half the cost of a spectrum, of which a run draws dozens.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, ScaledTranslation

from hh4b_coffea.plots.labels import Key, typeset

# In points: a legend's handle, the gap after it, the gap between columns, the height of a row, and the inset.
_HANDLE, _GAP, _COLUMN_GAP, _ROW, _INSET = 30, 8, 18, 15, 12
_HALF_DIGIT = 0.36  # Of the font's size.


class _Word(NamedTuple):
    """Its baseline starts ``shift`` points from ``place``, which is in shares of the panel."""

    text: str
    size: float
    place: tuple[float, float]
    shift: tuple[float, float]


def _as_drawn(text: str) -> tuple[str, bool]:
    return (text, True) if is_math_text(text) else (text.replace(r"\$", "$"), False)


@lru_cache(maxsize=4096)
def _width(text: str, size: float) -> float:
    text, is_math = _as_drawn(text)
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), is_math)[0]


class _Lettering(Artist):
    zorder = 6

    def __init__(self, words: list[_Word]) -> None:
        super().__init__()
        self.words = words

    def draw(self, renderer: Any) -> None:
        context, fonts = renderer.new_gc(), {word.size: FontProperties(size=word.size) for word in self.words}
        for word in self.words:
            x, y = self.get_transform().transform(word.place) + renderer.points_to_pixels(np.array(word.shift))
            y = renderer.get_canvas_width_height()[1] - y if renderer.flipy() else y
            text, is_math = _as_drawn(word.text)
            renderer.draw_text(context, x, y, text, fonts[word.size], 0, ismath=is_math)
        context.restore()


def _write(axes: Any, words: list[_Word]) -> None:
    lettering = _Lettering([word for word in words if word.text])
    lettering.set_transform(axes.transAxes)
    axes.add_artist(lettering)


def mark(axes: Any, x: Mapping[float, str], y: Mapping[float, str], slanted: bool = False) -> None:
    """Ticks on all four sides, in place of the axes' own, with labels below and at the left. Set the limits first."""
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
    to_shares, (left, _), (bottom, _) = axes.transScale + axes.transLimits, axes.get_xlim(), axes.get_ylim()
    across = to_shares.transform(np.array([(value, bottom) for value in x]).reshape(-1, 2))[:, 0]
    up = to_shares.transform(np.array([(left, value) for value in y]).reshape(-1, 2))[:, 1]
    wide, tall = rcParams["xtick.major.size"] * axes.figure.dpi / 72 / axes.bbox.size
    strokes = [[(at, end), (at, abs(end - tall)), (np.nan, np.nan)] for at in across for end in (0, 1)]
    strokes += [[(end, at), (abs(end - wide), at), (np.nan, np.nan)] for at in up for end in (0, 1)]
    style: dict[str, Any] = {"color": "black", "linewidth": 0.8, "solid_capstyle": "butt", "snap": True, "zorder": 2.5}
    axes.add_artist(Line2D(*np.reshape(strokes, (-1, 2)).T, transform=axes.transAxes, **style))
    size, pad = rcParams["xtick.labelsize"], rcParams["xtick.major.pad"]
    words = [
        _Word(text, size, (0, at), (-_width(text, size) - 4, -_HALF_DIGIT * size))
        for at, text in zip(up, y.values(), strict=True)
    ]
    for at, text in zip(across, x.values(), strict=True):
        if slanted:
            axes.text(at, -0.05, text, size=size, rotation=45, ha="right", va="top", transform=axes.transAxes)
        else:
            words.append(_Word(text, size, (at, 0), (-_width(text, size) / 2, -pad - 2 * _HALF_DIGIT * size)))
    _write(axes, words)


def _handle(key: Key, x: float, y: float) -> list[Artist]:
    if key.kind == "area":
        return [Rectangle((x, y - 3.5), _HANDLE, 7, **key.style)]
    if key.kind == "line":
        return [Line2D([x, x + _HANDLE], [y, y], **key.style)]
    return [Line2D([x + _HANDLE / 2] * 3, [y - 5, y, y + 5], markevery=[1], **key.style)]


def legend(axes: Any, keys: Sequence[Key]) -> float:
    """Two columns at the top right. Returns the share of the panel's height that they take."""
    rows, size, figure = -(-len(keys) // 2), rcParams["legend.fontsize"], axes.figure
    from_corner = Affine2D().scale(1 / 72) + figure.dpi_scale_trans + ScaledTranslation(1, 1, axes.transAxes)
    words, right = [], -float(_INSET)
    for column in filter(None, (keys[rows:], keys[:rows])):
        labels = [typeset(key.label.replace("\n", " ")) for key in column]
        start = right - max(_width(label, size) for label in labels)
        for row, (key, label) in enumerate(zip(column, labels, strict=True)):
            y = -_INSET - 4 - row * _ROW
            words.append(_Word(label, size, (1, 1), (start, y - _HALF_DIGIT * size)))
            for artist in _handle(key, start - _GAP - _HANDLE, y):
                artist.set_transform(from_corner)
                artist.set_zorder(_Lettering.zorder)
                axes.add_artist(artist)
        right = start - _GAP - _HANDLE - _COLUMN_GAP
    _write(axes, words)
    return float((_INSET + rows * _ROW) * figure.dpi / 72 / axes.bbox.height)
