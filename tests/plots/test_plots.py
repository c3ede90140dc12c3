import io
import shutil
from dataclasses import replace

import hist
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from PIL import Image
from scipy import stats

import hh4b_coffea
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.plots import Style
from hh4b_coffea.plots import charts
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.labels import Heading, axis_label, typeset
from hh4b_coffea.plots.mass_plane import mass_plane_plots
from hh4b_coffea.plots.spectra import Bins, Curve, spectrum
from hh4b_coffea.plots.style import Plot, make_figure, render
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import NAMES
from tests.support.ntuples import QUICK, ROOT, friends

MODEL = Curve("Uncertainty", np.array([40.0, 40, 40]), np.full(3, 16.0))
BINS = Bins(np.arange(4.0), "x")
LONG = r"A label of many words, $\sqrt{s}$ = 13 TeV, which is far too long for one line of any figure that we draw"
YEARS = {"2017": 41.5, "2018": 59.8}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def plot(note="Signal region", **changes):
    return Plot("name", "", "", spectrum, {"bins": BINS, "model": MODEL, "ratio_label": "Ratio"} | changes, note=note)


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)))


def drawn(axes):
    """The artists that have a place in the legend, by their labels."""
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def texts(figure):
    return {text.get_text(): text for text in figure.findobj(Text) if text.get_text().strip() and text.get_visible()}


def test_a_stack_its_band_and_the_ratio():
    stack = [Curve("Multijet", np.full(3, 30.0)), Curve("Top", np.full(3, 10.0))]
    data = Curve("Data", np.array([0.0, 44, 400]))
    top, ratio = make_figure(Heading(), plot(stack=stack, data=data), pyplot.figure).axes
    assert [text.get_text() for text in top.get_legend().texts] == ["Data", "Multijet", "Top", "Uncertainty"]
    for name, (low, high) in {"Top": (0, 10), "Multijet": (10, 40), "Uncertainty": (36, 44)}.items():
        layer = drawn(top)[name].get_data()
        np.testing.assert_allclose(np.broadcast_arrays(layer.baseline, layer.values), [[low] * 3, [high] * 3])
    np.testing.assert_allclose(drawn(ratio)["Uncertainty"].get_data().values, 1.1)
    points, _, (bars,) = drawn(ratio)["Data"]
    np.testing.assert_allclose(points.get_ydata().astype(float), [0, 1.1, 10])
    garwood = stats.chi2.ppf(stats.norm.cdf([-1, 1]), [2 * 44, 2 * 45]) / 2
    np.testing.assert_allclose(bars.get_segments()[1][:, 1], garwood / 40, rtol=1e-6)
    assert [list(line.get_xdata()) for line in ratio.lines if line.get_marker() == "^"] == [[2.5]]


def test_the_main_figure_shows_one_model_and_the_runs_own_weights(full):
    best, three = full.summary["recommended"], friends(full, "three_tag")
    shown = drawn(full.plot("m_hh_SR").axes[0])
    assert [label for label in shown if "FvT" in label or "kNN" in label] == [f"Multijet ({NAMES[best]})"]
    assert "Data" not in shown
    multijet, in_sr = shown[f"Multijet ({NAMES[best]})"].get_data(), three["region"] == 1
    edges = [-np.inf, *multijet.edges[1:-1], np.inf]
    expected, squares = (
        np.histogram(three["m_hh"][in_sr], edges, weights=three[f"w_{best}"][in_sr] ** n)[0] for n in (1, 2)
    )
    np.testing.assert_allclose(multijet.values, expected, atol=1e-9)
    error = shown["Bkg. uncertainty"].get_data().values - expected
    assert (error[expected > 0] > np.sqrt(squares)[expected > 0]).all()
    assert {"Scaled 3b", "FvT", "OT-FvT", "OT-kNN"} < set(drawn(full.plot("m_hh_SR_methods").axes[0]))


def test_a_stored_folder_gives_the_very_figures_of_its_run(full, tmp_path):
    for name in ("summary.json", "histograms.root", "figures.root"):
        shutil.copy(full.path / name, tmp_path)
    result, settings = hh4b_coffea.load(tmp_path), dict(matplotlib.rcParams)
    pictures = {path.stem: path for path in (full.path / "plots").glob("*.png")}
    assert set(pictures) < set(result.figures)
    for name in ("svb_CR", "prefit_fvt", "mass_plane_four_tag", "limits"):
        result.plot(name).savefig(saved := io.BytesIO())
        np.testing.assert_array_equal(pixels(saved.getvalue()), pixels(pictures[name].read_bytes()))
    assert dict(matplotlib.rcParams) | {"backend": ""} == settings | {"backend": ""}


@pytest.mark.parametrize("name", ["n_jets_CR", "svb_SR_by_k", "validation_1", "weights", "training", "prefit_ot_knn"])
def test_a_figure_that_was_not_drawn_comes_on_request(full, name):
    assert not (full.path / "plots" / f"{name}.png").exists()
    assert full.plot(name).axes[0].has_data()


def test_a_validation_region_is_drawn_without_what_it_leaves_out(full):
    """The SR is the square from 100 to 150 GeV, its copy 50 GeV lower. Leading masses below 80 are left out."""
    axis = hist.axis.Regular(200, 0, 200)
    lead, subl = np.meshgrid(axis.centers, axis.centers, indexing="ij")
    in_sr = (np.abs(lead - 125) < 25) & (np.abs(subl - 125) < 25)
    maps = {
        "three_tag": 1.0 + 0 * lead,
        "four_tag": 1.0 + 0 * lead,
        "regions": 3.0 * in_sr,
        "left_out": 1.0 * (lead < 80),
    }
    extras = {f"mass_plane/{name}": hist.Hist(axis, axis, data=values) for name, values in maps.items()}
    summary = Summary.read(full.summary)
    summary.validation.regions = [summary.validation.regions[0].model_copy(update={"name": "low", "centre": (75, 75)})]
    plot, _ = mass_plane_plots(FigureInputs(summary, {}, extras))
    axes = make_figure(Heading(), plot, pyplot.figure).axes[0]
    *_, outline, hatched = axes.collections
    np.testing.assert_allclose(outline.get_paths()[0].get_extents().extents, [80, 50, 100, 100], atol=0.6)
    assert hatched.get_paths()[0].get_extents().x1 == pytest.approx(80, abs=0.6)
    assert "Left out" in drawn(axes)


def test_a_wrong_name_gets_the_closest(full):
    with pytest.raises(hh4b_coffea.UserError, match=r'no figure "mhh_SR".*m_hh_SR'):
        full.plot("mhh_SR")


@pytest.mark.slow
@pytest.mark.parametrize(("version", "names"), [(1, []), (2, ["limits", "ranking", "prefit_fvt", "m_hh_CR_2017"])])
def test_folders_of_earlier_releases_give_figures(version, names):
    result = hh4b_coffea.load(ROOT / "tests" / "stored" / f"format_{version}")
    shown = drawn(result.plot("m_hh_SR").axes[0])
    multijet = shown["Multijet (FvT)"].get_data()
    assert (multijet.values - multijet.baseline).sum() == pytest.approx(result.summary["yields"]["fvt"])
    assert "Template statistics" in shown
    assert all(result.plot(name).axes[0].has_data() for name in names)


@pytest.mark.slow
def test_the_config_asks_for_further_figures(pair, tmp_path):
    config = QUICK | {"samples": pair, "methods": [], "plots": ["m_l*_CR", "nothing"]}
    result = hh4b_coffea.run(config, tmp_path / "out", executor="iterative", quiet=True)
    pictures = {path.stem for path in (result.path / "plots").iterdir()}
    assert pictures == {"m_hh_SR", "m_hh_CR", "m_lead_CR", "mass_plane_four_tag", "mass_plane_three_tag"}
    assert [warning for warning in result.summary["warnings"] if '"nothing"' in warning]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("style", "year", "words"),
    [
        ({"experiment": "cms", "energy": 13}, None, {"CMS", "101.3 fb$^{-1}$ (13 TeV)"}),
        ({"experiment": "ATLAS", "energy": 13.6}, "2017", {"ATLAS", r"$\sqrt{s}$ = 13.6 TeV, 41.5 fb$^{-1}$"}),
        ({"energy": {2017: 13, 2018: 14}}, None, {"41.5 fb$^{-1}$ (13 TeV)\n59.8 fb$^{-1}$ (14 TeV)"}),
        ({}, None, {"101.3 fb$^{-1}$"}),
    ],
)
def test_the_style_names_the_experiment_the_energy_and_the_luminosity(style, year, words):
    heading = Heading(Style(status="Internal", **style), "", YEARS)
    found = set(texts(make_figure(heading, replace(plot(), year=year), pyplot.figure)))
    assert words | {"Internal"} <= found
    assert found & {"CMS", "ATLAS"} <= words


def test_no_luminosity_is_claimed_where_a_year_has_none():
    assert Heading(Style(energy=13), "", YEARS | {"2016": None}).conditions(None) == ["(13 TeV)"]


@pytest.mark.parametrize(("style", "key"), [({"experiment": "LHCb"}, "experiment"), ({"energy": {2022: 13}}, "energy")])
def test_a_wrong_style_is_refused(pair, style, key):
    with pytest.raises(hh4b_coffea.UserError, match=f"style.{key}"):
        load_config({"samples": pair, "style": style})


@pytest.mark.slow
def test_mathematics_is_typeset():
    def picture(text):  # Only mathematics ignores its spaces.
        return pixels(render(Heading(label=text), plot(bins=BINS._replace(label=text))).png)

    np.testing.assert_array_equal(picture("$m_{4j}$ [GeV]"), picture("$ m_{ 4j } $ [GeV]"))
    assert axis_label("m_HH and $m_HH$") == r"$m_\mathrm{HH}$ and $m_HH$"


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [r"$\nosuch$ m_HH", "$x^$", "$$", "one $", "$5 or $6", "$a\nb$", r"$\hspace{99999}x$", "$" + "{" * 900 + "$"],
)
@pytest.mark.filterwarnings("ignore:constrained_layout not applied")
def test_other_text_stays_text(text):
    assert typeset(text) == typeset(typeset(text)) == text.replace("$", r"\$")
    one = plot(text, bins=BINS._replace(label=text, ticks=[(1, text[:24])]))
    assert render(Heading(Style(experiment="CMS", status=text), text), one).pdf[:4] == b"%PDF"


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["CMS", "ATLAS"])
@pytest.mark.parametrize("kind", ["spectrum", "intervals"])
def test_the_heading_is_whole_and_its_words_are_clear_of_each_other(experiment, kind):
    rows = {"rows": [charts.Interval("OT-20NN, not debiased", 0, -1, 1)], "label": "x", "ideal": 0}
    one = plot() if kind == "spectrum" else Plot("name", "", "", charts.intervals, rows)
    heading = Heading(Style(experiment=experiment, status="Preliminary", energy=13), LONG, YEARS)
    figure = make_figure(heading, one, pyplot.figure)
    figure.canvas.draw()
    wanted = filter(None, [experiment, "Preliminary", LONG, *heading.conditions(None), one.note])
    boxes = [texts(figure)[words].get_window_extent() for words in wanted]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.slow
@pytest.mark.parametrize("values", [[0, 0, 0], [-1, 0, 2], [3, 3, 3], [1e-9, 1, 1e9]])
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.filterwarnings("error")
def test_odd_contents_are_drawn(values, log):
    curve = Curve("Odd", np.array(values, float), np.abs(values, dtype=float))
    one = plot(bins=BINS._replace(log=log), model=curve, data=curve, stack=[curve], lines=[curve])
    low, high = make_figure(Heading(), one, pyplot.figure).axes[0].get_ylim()
    assert low <= max(values) < high
