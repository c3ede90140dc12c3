"""An unblinded analysis in review: its tables and figures, a comparison, a projection and a combination."""

import json
import re

import cabinetry
import matplotlib.text
import numpy as np
import pandas as pd
import pyhf
import pytest
from matplotlib import pyplot

import hh4b_coffea
from hh4b_coffea import projecting, toy
from hh4b_coffea.cli import main
from hh4b_coffea.outputs import writing
from hh4b_coffea.outputs.stored_fit import read_fit_model
from hh4b_coffea.stats.limits import limits
from tests.support.hepdata import submitted
from tests.support.ntuples import BTAG, QUICK

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]
LABEL = r"SM $\kappa_\lambda$ & 5% <b>"
YEARS = {"2017": {"luminosity": 12.45}, "2018": {"luminosity": 17.94}}


@pytest.fixture(scope="module")
def analyse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    for year in (2017, 2018):
        rng = np.random.default_rng(year)
        toy.write_data(folder / f"data_{year}.root", toy.data(year, rng, 0.3), year, rng)
        toy.write_simulation(folder / f"ttbar_{year}.root", toy.simulated_ttbar(6000, rng), year, rng)
        toy.write_simulation(folder / f"signal_{year}.root", toy.higgs_pairs(2500, 1.0, rng), year, rng)
    config = QUICK | {
        "years": YEARS,
        "samples": {
            "data": f"{folder}/data_{{year}}.root",
            "ttbar": {"files": f"{folder}/ttbar_{{year}}.root", "cross_section": 380000},
            "signal": {"files": f"{folder}/signal_{{year}}.root", "cross_section": 100, "label": LABEL},
        },
        "input": BTAG,
        "methods": ["fvt"],
        "blind": False,
        "uncertainty": {"replicas": 0, "extrapolation": False},
        "systematics": {"luminosity": {"rate": 1.1}},
        "fit": {"variable": "m_hh", "edges": [250, 350, 450, 600, 1000]},
        "label": r"$\sqrt{s}$ <i>",
        "style": {"experiment": "ATLAS", "status": "Simulation Work in Progress", "energy": {2017: 13, 2018: 13.6}},
    }

    def run(name, **keys):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(writing, "to_draw", lambda plots, patterns: [])
            return hh4b_coffea.run(config | keys, folder / name, executor="iterative", quiet=True)

    run.config = config
    return run


@pytest.fixture(scope="module")
def result(analyse):
    categories = {"=close": {"delta_r_close": {"max": 1.2}}, "far": {}}
    return analyse("main", fit=analyse.config["fit"] | {"categories": categories})


def test_the_yields_after_both_fits_are_those_of_cabinetry(result):
    workspace, yields = result.workspace(by_process=True), result.table("yields").set_index(["channel", "process"])
    model, data = cabinetry.model_utils.model_and_data(workspace)
    titles = [channel["title"] for channel in result.summary["fit"]["fvt"]["channels"].values()]
    start, fixed, bounds = (
        model.config.suggested_init(),
        model.config.suggested_fixed(),
        model.config.suggested_bounds(),
    )
    bounds[model.config.poi_index] = (-5, 50)
    for stage in ("postfit", "background_only"):
        start[model.config.poi_index], fixed[model.config.poi_index] = 0, stage == "background_only"
        fit = cabinetry.fit.fit(model, data, init_pars=start, fix_pars=fixed, par_bounds=bounds)
        predicted = cabinetry.model_utils.prediction(model, fit_results=fit)
        for channel, title in enumerate(titles):
            for process in ("multijet", "ttbar"):
                row, sample = yields.loc[title, process], model.config.samples.index(process)
                assert row[stage] == pytest.approx(sum(predicted.model_yields[channel][sample]), rel=0.01)
                theirs = predicted.total_stdev_model_channels[channel][sample]
                assert row[f"{stage}_error"] == pytest.approx(theirs, rel=0.06)
    assert yields.loc["all", "data"]["prefit"] == result.summary["events"]["four_tag"]["SR"]
    assert yields.loc["all", "multijet"]["prefit"] == pytest.approx(result.summary["yields"]["fvt"])


def test_a_years_limit_and_the_correlations_are_those_of_pyhf(result):
    workspace = result.workspace()
    (limit,) = result.table("limits").query("year == '2018' and category == 'all'")["observed"]
    of_2017 = [name for name in workspace.channels if "2017" in name]
    one_year = workspace.prune(channels=of_2017, modifiers=[name for name, _ in workspace.modifiers if "2017" in name])
    model = one_year.model()
    assert pyhf.infer.hypotest(limit, one_year.data(model), model) == pytest.approx(0.05, abs=0.002)

    model = workspace.model()
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (-5, 50)
    fit = cabinetry.fit.fit(model, workspace.data(model), par_bounds=bounds)
    ours = result.table("correlations").set_index("parameter")
    theirs = pd.DataFrame(fit.corr_mat, fit.labels, fit.labels).loc[ours.index, ours.columns]
    np.testing.assert_allclose(ours, theirs, atol=0.03)


def test_the_files_hold_the_tables_and_users_text_stays_text(result):
    for name in ("yields", "errors", "ranking"):
        pd.testing.assert_frame_equal(pd.read_csv(result.path / "tables" / f"{name}.csv"), result.table(name))
    assert "all,'=close," in (result.path / "tables" / "limits.csv").read_text()
    latex = (result.path / "tables" / "yields.tex").read_text()
    assert latex.isascii()
    assert r"SM $\kappa_\lambda$ \& 5\% " in latex
    heading = re.search("<h1>(.*)</h1>", page := (result.path / "report.html").read_text())[1]
    assert '<img class="formula"' in heading
    assert "$" not in heading
    assert "<i>" not in page
    assert "<b>" not in page
    assert "The expected limit moves on unblinding" in page
    with pytest.raises(hh4b_coffea.UserError, match="has yields, errors"):
        result.table("yield")


def test_a_variable_after_the_fit_adds_up_to_the_fits_yields(result):
    yields = result.table("yields").set_index(["channel", "process"])
    for stage in ("postfit", "background_only"):
        for process in ("multijet", "ttbar", "signal"):
            in_far = sum(yields.loc[f"{year}, far", process][stage] for year in YEARS)
            assert result._extras[f"{stage}/1/m_lead/{process}"].values().sum() == pytest.approx(in_far, abs=1e-6)
    by_category = result._extras["postfit/0/delta_r_close/multijet"]
    assert not by_category.values()[by_category.axes[0].centers > 1.2].any()


def overlaps(figure):
    drawn, draw = [], matplotlib.text.Text.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matplotlib.text.Text, "draw", lambda text, renderer: (drawn.append(text), draw(text, renderer)))
        figure.canvas.draw()
    texts = [text for text in dict.fromkeys(drawn) if text.get_visible() and text.get_text().strip()]
    upright = [text for text in texts if text.get_rotation() % 90 == 0]
    boxes = [text.get_window_extent().padded(-1.5) for text in upright]
    found = [text.get_text() for text, box in zip(upright, boxes, strict=True) if box.count_overlaps(boxes) > 1]
    cut_off = [
        text for text in texts if not all(map(figure.bbox.padded(2).contains, *text.get_window_extent().corners().T))
    ]
    return found + [text.get_text() for text in cut_off]


@pytest.mark.parametrize(
    "name", ["postfit_fvt", "m_hh_far_background_only", "m_hh_far_prefit", "correlations", "limits_by_channel"]
)
def test_no_words_overlap_and_no_pdf_has_a_type_3_font(result, name, tmp_path):
    figure = result.plot(name)
    assert overlaps(figure) == []
    figure.savefig(tmp_path / "figure.pdf")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()
    pyplot.close(figure)


def test_hepdata_names_its_hypothesis_and_has_errors_and_open_bins(result, tmp_path):
    tables = submitted(result.path, tmp_path)
    bins = tables["Yields in channel 1"]["independent_variables"][0]["values"]
    assert (bins[0]["low"], bins[-1]["high"]) == (-np.inf, np.inf)
    for table in ("Background yields", "Yields in channel 1"):
        predictions = [column for column in tables[table]["dependent_variables"] if column["header"]["name"] != "Data"]
        assert all("errors" in column["values"][-2] for column in predictions)
    text = " ".join((tmp_path / "submission.yaml").read_text().split())
    assert text.count(f"signal ({LABEL})") >= 6


def test_a_new_seed_is_noise_and_a_new_cross_section_is_not(analyse, result, tmp_path, capsys):
    keys = {"fit": result.summary["config"]["fit"], "seed": 1}
    samples = analyse.config["samples"]
    doubled = samples | {"signal": samples["signal"] | {"cross_section": 200}}
    other = analyse("other", samples=doubled, **keys)
    assert main(["compare", str(result.path), str(other.path), "--out", str(tmp_path)]) == 0
    comparison = json.loads((tmp_path / "comparison.json").read_text())
    assert {row["key"]: row["b"] for row in comparison["config"]} == {"samples.signal.cross_section": 200, "seed": 1}
    beyond = {row["name"] for part in ("yields", "limits") for row in comparison[part] if row["beyond_noise"]}
    assert {"signal, before absorption", "fvt, expected"} <= beyond
    assert not beyond & {"fvt", "scaled", "ttbar", "data"}
    assert "fvt, expected" in capsys.readouterr().out
    assert "<b>" not in (tmp_path / "report.html").read_text()

    assert main(["compare", str(result.path), str(result.path), "--out", str(tmp_path)]) == 0
    assert "Nothing differs" in capsys.readouterr().out
    assert main(["compare", str(result.path), str(other.path), "--out", str(other.path)]) == 2


def test_a_projection_scales_as_statistics_do_unless_uncertainties_are_kept(result, capsys):
    def medians(*scenario):
        found = projecting.project(result.path, [3000, 12000], projecting.Scenario(*scenario), None)
        return [projection.limits.median for projection in found]

    now, scaled, four_times = medians("scaled")
    assert now == pytest.approx(limits(read_fit_model(result.path / "fit/fvt/model.npz").with_data(None)).median)
    assert scaled == pytest.approx(2 * four_times, rel=0.01)
    assert medians("removed")[1] < scaled < medians("kept", {"luminosity": 0.5})[1] < medians("kept")[1]
    assert main(["project", str(result.path), "--luminosity", "3000", "--uncertainties", "scaled"]) == 0
    assert f" {scaled:.3g} " in capsys.readouterr().out
    for mistake in (["-3"], ["nan"], ["5", "--scale", "lumi=2"]):
        assert main(["project", str(result.path), "--luminosity", *mistake]) == 2


def test_a_combination_in_pyhf_agrees_with_one_run_of_both_years(analyse):
    """Each run trains its own networks, so these must be trained in full."""
    fit, trained = analyse.config["fit"], {"network": {}, "style": {}}
    both = analyse("both", **trained)
    workspaces = [
        analyse(year, years={year: keys}, fit=fit | {"prefix": f"run{year}"}, **trained).workspace(by_process=True)
        for year, keys in YEARS.items()
    ]
    assert {name for name, _ in set(workspaces[0].modifiers) & set(workspaces[1].modifiers)} == {"mu", "luminosity"}
    combined = pyhf.Workspace.combine(*workspaces, join="outer")
    model = combined.model()
    ours = both.summary["limits"]["fvt"]["expected"][2]
    below, above = (
        pyhf.infer.hypotest(factor * ours, combined.data(model), model, return_expected=True)[1]
        for factor in (0.88, 1.12)
    )
    assert below > 0.05 > above
