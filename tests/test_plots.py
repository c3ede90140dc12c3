import io
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageColor

from hh4b_coffea.plots import charts, ticks
from hh4b_coffea.plots.labels import axis_label, typeset
from hh4b_coffea.plots.spectra import Curve, spectrum, stacked
from hh4b_coffea.plots.style import LOOKS, Plot, render

MODEL = Curve("FvT", LOOKS["fvt"], np.array([40.0, 40, 40]), np.ones(3))
LONG = r"CMS Simulation Work in progress, $\sqrt{s}$ = 13 TeV, 138 fb$^{-1}$"


def plot(**changes):
    content = {"edges": np.arange(4.0), "label": "x", "title": "Signal region, 2018", "models": [MODEL], "points": []}
    return Plot("name", "", "", spectrum, content | {"base": MODEL} | changes)


def pixels(plot, label=""):
    return np.asarray(Image.open(io.BytesIO(render(label, plot)["png"].tobytes())))


def test_a_stack_is_filled_from_the_bottom_and_in_proportion():
    stack = stacked({"ttbar": np.full(3, 10.0)}, np.full(3, 30.0), "multijet")
    column = pixels(plot(stack=stack))[:, 150]
    ttbar, multijet = (np.flatnonzero((column == ImageColor.getrgb(c.look.colour)).all(axis=1)) for c in stack)
    assert multijet.max() < ttbar.min()
    assert len(multijet) / len(ttbar) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(("log", "value"), [(False, 40.0), (True, 100.0)])
def test_a_tick_stands_level_with_a_line_of_its_value(log, value):
    model = Curve("FvT", LOOKS["fvt"], np.array([0.1, value, value]))
    picture = pixels(plot(models=[model], base=model, log=log))[:400].astype(int)
    line = np.flatnonzero((picture[:, 400] == ImageColor.getrgb(model.look.colour)).all(axis=1))
    marks = np.flatnonzero(picture[:, 111].sum(axis=1) < 200)
    assert 3 < len(marks) < 25
    assert np.abs(marks - line.mean()).min() <= 1


def test_ticks_are_round_and_labelled_with_their_values():
    assert ticks.linear(250, 1000, 8) == {value: str(value) for value in range(300, 1001, 100)}
    assert list(ticks.linear(-0.3, 0.3, 6).values()) == ["−0.3", "−0.2", "−0.1", "0", "0.1", "0.2", "0.3"]
    assert ticks.linear(0, 160_000, 4) == {0: "0", 5e4: "50k", 1e5: "100k", 1.5e5: "150k"}
    assert ticks.logarithmic(0.05, 20) == {0.1: "10⁻¹", 1: "10⁰", 10: "10¹"}
    assert ticks.logarithmic(12, 90) == {20: "20", 50: "50"}


def test_mathematics_is_typeset():
    def picture(text):  # Only mathematics ignores its spaces.
        return pixels(plot(label=text), text)

    np.testing.assert_array_equal(picture("$m_{4j}$ [GeV]"), picture("$ m_{ 4j } $ [GeV]"))
    assert axis_label("m_HH and $m_HH$") == r"$m_\mathrm{HH}$ and $m_HH$"


@pytest.mark.parametrize(
    "text",
    [r"$\nosuch$ m_HH", "$x^$", "$$", "one $", "$5 or $6", "$a\nb$", r"$\hspace{99999}x$", "$" + "{" * 900 + "$"],
)
def test_other_text_stays_text(text):
    assert typeset(text) == typeset(typeset(text)) == text.replace("$", r"\$")
    assert render(text, plot(label=text, title=text, base=MODEL._replace(label=text)))["pdf"][:4].tobytes() == b"%PDF"


@pytest.mark.parametrize("label", ["CMS Work in progress, 138 fb⁻¹ (13 TeV)", LONG, f"{LONG}\n{LONG} {LONG}"])
@pytest.mark.parametrize("kind", ["spectrum", "intervals"])
def test_a_long_label_is_whole_and_clear_of_the_title(label, kind):
    rows = {"rows": {"FvT": (LOOKS["fvt"], 0, -1, 1)}, "label": "x", "ideal": 0, "title": "Signal region, 2018"}
    one = plot() if kind == "spectrum" else Plot("name", "", "", charts.intervals, rows)
    boxes = {}

    def measure(event):
        texts = [text for text in event.canvas.figure.axes[0].get_children() if hasattr(text, "get_text")]
        boxes.update({t.get_text()[:3]: t.get_window_extent(event.renderer) for t in texts if not boxes})
        boxes.setdefault("page", event.canvas.figure.bbox.frozen())

    def draw(figure, **content):
        one.draw(figure, **content)
        figure.canvas.mpl_connect("draw_event", measure)

    render(label, Plot("name", "", "", draw, one.content))
    assert not boxes["CMS"].overlaps(boxes["Sig"])
    assert all(boxes["page"].contains(*corner) for corner in boxes["CMS"].corners())


@pytest.mark.parametrize("values", [[0, 0, 0], [-1, 0, 2], [3, 3, 3], [1e-9, 1, 1e9]])
@pytest.mark.parametrize("log", [False, True])
def test_odd_contents_are_drawn(values, log):
    curve = MODEL._replace(values=np.array(values, float))
    assert pixels(plot(models=[curve], points=[curve], base=curve, stack=[curve], log=log)).shape == (660, 748, 3)


def test_a_figure_leaves_no_trace_on_the_next():
    first = render("CMS", plot())
    render(LONG, plot(log=True, ticks=list("abcd"), points=[MODEL]))
    for kind, content in render("CMS", plot()).items():
        np.testing.assert_array_equal(content, first[kind])


def test_listing_figures_does_not_import_matplotlib():
    code = "import sys, hh4b_coffea.plots.spectra; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
