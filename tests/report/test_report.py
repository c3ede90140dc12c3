import copy
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib import pyplot

import hh4b_coffea
from hh4b_coffea import cli, pipeline
from hh4b_coffea.cli.after_a_run import say_closing
from hh4b_coffea.outputs import writing
from hh4b_coffea.plots.style import Plot
from hh4b_coffea.report.formats import excess, intervals
from hh4b_coffea.report.gallery import Gallery
from hh4b_coffea.report.page import render_report
from hh4b_coffea.summary.run import Summary
from tests.support.hepdata import column, submitted
from tests.support.ntuples import friends, hh4bsim, toy_events, write_tree

NASTY = '<script>alert("$\\frac{$ {{ 7*7 }}")</script>'

_PROBE = """<iframe src="report.html" style="width: %dpx; border: 0" onload="
const page = this.contentDocument;
page.querySelectorAll('details').forEach(folded => folded.open = true);
document.body.textContent = JSON.stringify({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth, scripts: page.scripts.length,
  images: [...page.images].map(image => image.naturalWidth), text: page.body.textContent,
  lost: [...page.links].filter(link => !page.getElementById(link.hash.slice(1))).length,
  contents: [...page.querySelectorAll('nav a')].map(link => link.textContent),
  headings: [...page.querySelectorAll('h2')].map(heading => heading.textContent)});
"></iframe>"""


def in_browser(report, width, folder):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("needs Chromium on the PATH")
    shutil.copy(report, folder / "report.html")
    (folder / "probe.html").write_text(_PROBE % width)
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
    ]
    flags += ["disable-sync", "allow-file-access-from-files", "dump-dom", f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [chromium, *(f"--{flag}" for flag in flags), (folder / "probe.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1]))


def sections(summary):
    """The text under each heading, by its anchor, with a bar after each cell."""
    found = re.findall(
        r'<section><h2 id="(\w+)">(.*?)</section>', render_report(Summary.read(summary), Gallery({}, {})), re.DOTALL
    )
    bare = {name: re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>", " | ", part)) for name, part in found}
    return {name: " ".join(html.unescape(text).split()) for name, text in bare.items()}


def digits(value):
    return f"{value:#.3g}".replace("-", "−")


@pytest.fixture
def summary(full):
    return copy.deepcopy(full.summary)


@pytest.fixture(scope="module")
def unblinded(full_config, files, tmp_path_factory):
    """With years, categories and a κλ scan, markup in every name that allows it, and the figures of a fit to data."""
    folder, wanted = tmp_path_factory.mktemp("unblinded"), ("m_hh_SR", "postfit_fvt", "pulls_fvt", "limits")
    path = shutil.copy(files["three_tag"], folder / '<script>" onload="x.root')
    signal = full_config["samples"]["signal"]
    config = full_config | {
        "samples": full_config["samples"] | {"three_tag": path, "signal": signal | {"kappa_lambda": 1}},
        "signals": {f"kl{k}": signal | {"kappa_lambda": k, "scale": 0.02 * (1 + (k - 1) ** 2)} for k in (0, 2, 5)},
        "years": {"<i>year": {"luminosity": 1}},
        "fit": full_config["fit"] | {"categories": {"<i>low": {"m_hh": {"max": 350}}, "high": None}},
        "label": NASTY,
        "histograms": {"m_hh": {"label": NASTY}},
        "blind": False,
        "closure": False,
        "methods": ["fvt", "ot_knn"],
        "uncertainty": {"replicas": 0},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [plots[name] for name in wanted])
        result = hh4b_coffea.run(config, folder / "out", executor="iterative", quiet=True)
    assert {path.stem for path in (result.path / "plots").iterdir()} == set(wanted)
    return result


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_in_a_browser(full, width, tmp_path):
    page = in_browser(full.path / "report.html", width, tmp_path)
    assert page["overflow"] == page["lost"] == 0
    assert len(page["images"]) == len(list((full.path / "plots").glob("*.png")))
    assert min(page["images"]) > 0
    assert page["headings"][:3] == ["Result", "Warnings", "Contents"]
    assert page["headings"][3:] == [f"{k}. {title}" for k, title in enumerate(page["contents"], 1)]
    assert f"{full.summary['closure']['ot_knn']['auc']:.4f}" in page["text"]
    assert "OT-kNN is debiased" in page["text"]
    assert not re.search(r'(src|href)="(?!data:|#)', (full.path / "report.html").read_text())


@pytest.mark.slow
def test_users_text_stays_text(unblinded, tmp_path):
    ((path, friend),) = unblinded.summary["weight_files"]["three_tag"].items()
    assert re.fullmatch(r"weights/three_tag/\w+\.root", friend)
    assert not re.search("<script|<i>", (unblinded.path / "report.html").read_text())
    page = in_browser(unblinded.path / "report.html", 375, tmp_path)
    assert page["scripts"] == page["overflow"] == 0
    assert all(text in page["text"] for text in (NASTY, path, "<i>year", "<i>low"))


def test_the_answer_is_that_of_the_recommended_method(summary):
    summary["recommended"], summary["limits"]["ot_fvt"]["expected"] = "ot_fvt", [1, 2, 3, 4, 5]
    result = sections(summary)["result"]
    assert "model is OT-FvT" in result
    assert "μ < 3.00 95% CL; ±1σ: 2.00 to 4.00; ±2σ: 1.00 to 5.00" in result
    assert "Observed" not in result


@pytest.mark.slow
def test_an_unblinded_answer(unblinded):
    summary, page = unblinded.summary, sections(unblinded.summary)
    limits, best = summary["limits"][summary["recommended"]], summary["fit"][summary["recommended"]]["best_fit"]
    assert f"Observed limitμ < {digits(limits['observed'])}" in page["result"]
    assert f"μ = {digits(best['mu'])} +{digits(best['error_up'])} −{digits(best['error_down'])}" in page["result"]
    assert f"Significance{best['significance']:.2f}σ".replace("-", "−") in page["result"]
    assert f"χ² = {best['goodness_of_fit']['chi2']:.1f} for" in page["result"]
    scan = summary["kappa_lambda"]
    for kind, allowed in scan["allowed"].items():
        assert f"Allowed κλ, {kind}{intervals(allowed, scan['values'])}" in page["result"]
    left_out = scan["leave_one_out"]["kl5"]
    trust = "trusted" if left_out["trusted"] else "noisy"
    assert f"kl5 | κλ = 5 | {trust} | {digits(left_out['own'])} |" in page["kappa_lambda"]
    assert f"| {digits(summary['signals']['kl5']['observed'])} |" in page["signals"]


@pytest.mark.parametrize(
    ("found", "words"),
    [
        ([(-0.99, 9.44)], "−1.0 to 9.4"),
        ([(None, -0.01), (3, None)], "below −10 to 0.0 and 3.0 to above 20"),
        ([], "none from −10 to 20"),
    ],
)
def test_intervals_in_words(found, words):
    assert intervals(found, [-10.0, 0.0, 20.0]) == words


@pytest.mark.parametrize(
    ("measured", "words"),
    [
        ((-2.684, 1.621), "too few events"),
        ((4.0, 1.0), "too few events"),
        ((1.2, 0.3), "+4.0σ"),
        ((-0.124, 0.2), "(−12 ± 20)%"),
        ((0.012, 0.008), "(+1.2 ± 0.8)%"),
    ],
)
def test_a_non_closure_is_given_only_as_far_as_it_is_known(measured, words):
    assert excess(measured) == words


def test_the_verdict(summary):
    validation = summary["validation"]
    ring = validation["regions"][0]
    validation |= {"verdict": "passed", "regions": [ring]}
    assert re.search(r"Validation: passed\..*Only the inner CR", sections(summary)["result"])
    summary["checks"]["sr_steps"] = {"title": "the steps in the SR", "p": 0.01, "level": 0.025, "doubts": True}
    for word, advice in (("doubtful", "Read the warning"), ("failed", "Do not rely")):
        validation["verdict"] = word
        assert re.search(rf"Validation: {word}\..*steps in the SR \(p = 0.010\).*{advice}", sections(summary)["result"])
    cut = {"quantity": "m_hh", "edge": 400, "title": "m_HH > 400 GeV", "step": [0.2, 0.04]}
    validation["bend"] = summary["misfit"] = {"p": 0.01, "largest": 0, "cuts": [cut], "lever": 2, "size": 0.3}
    assert sections(summary)["validation"].count("(+20.0 ± 4.0)%") == 2
    validation |= {"verdict": "untested", "regions": []}
    assert "Validation: untested. No validation region has enough events" in sections(summary)["result"]


def test_notes_on_the_config_are_shown_and_are_no_warnings(run, pair, summary):
    assert summary["notes"] == []
    assert "Notes on the config" not in sections(summary)["warnings"]
    chosen = run(pair, methods=["ot_knn"], knn={"k": 5}, uncertainty={"replicas": 0}).summary
    assert "knn.k is given, so knn.debias is false" in chosen["notes"][0]
    assert not set(chosen["notes"]) & set(chosen["warnings"])
    assert all(note in sections(chosen)["warnings"] for note in chosen["notes"])


def test_a_closure_test_that_cannot_judge_its_method_is_left_out(full, summary):
    assert "left out" not in sections(summary)["closure"]
    summary["closure_by_k"] = {}
    for method in ("ot_fvt", "ot_knn"):
        summary["closure"][method]["caveat"] = "Not meaningful."
    closure = sections(summary)["closure"]
    assert "cannot judge OT-FvT or OT-kNN, so they are left out" in closure
    assert closure.count("OT-") == 2
    figure = hh4b_coffea.Result(full.path, summary, full.histograms).plot("closure")
    pyplot.close(figure)
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["Scaled 3b", "FvT", "Null test"]


def test_years_and_top_quarks_add_up(summary):
    summary["yields"], summary["recommended"] = {"fvt": 300.0, "ttbar": 30.0}, "fvt"
    summary["effective_events"]["ttbar"] = 50.0
    year = {"luminosity": None, "label": "", "events": summary["events"], "cutflow": summary["cutflow"]}
    summary["years"] = {
        name: year | {"yields": {"fvt": 100.0 * k, "ttbar": 10.0 * k}} for k, name in enumerate(("<i>a", "b"), 1)
    }
    yields = sections(summary)["yields"]
    assert "FvT | 300.0 | 30.0 | 330.0 |" in yields
    assert "<i>a | 100.0 | 10.0 | 110.0 | b | 200.0 | 20.0 | 220.0 |" in yields


def test_batches_and_reweighting_are_owned_up_to(summary):
    summary["transport"] |= {"batches": 1, "reweighted": False}
    assert not re.search("batches|reweighted", sections(summary)["cross_checks"])
    summary["transport"] |= {"batches": 3, "reweighted": True}
    assert re.search("in 3 batches.*reweighted first", sections(summary)["cross_checks"])


def test_a_failed_fit_is_not_replaced_by_another(summary, capsys, tmp_path):
    method = summary["recommended"]
    del summary["limits"][method], summary["signal_leak"][method]
    kept = ("variable", "edges", "channels", "normalisation_floats", "nuisances", "absorbed", "best_fit")
    summary["fit"][method] = {key: summary["fit"][method][key] for key in kept} | {"failure": "no minimum"}
    page = sections(summary)
    say_closing(Summary.read(summary), tmp_path)
    for text in (page["result"], capsys.readouterr().out):
        assert "the fit failed: no minimum" in text
        assert "μ <" not in text
    assert "the fit failed" in page["cross_checks"]


@pytest.mark.parametrize(
    ("methods", "answer", "evidence"),
    [([], "No method was run", []), (["ot_knn"], "has no signal", ["cross_checks", "validation", "uncertainties"])],
)
def test_a_run_shows_only_what_it_has(run, pair, methods, answer, evidence, capsys):
    result = run(pair, methods=methods)
    page = sections(result.summary)
    assert set(page) == {"result", "warnings", "yields", "spectra", "details", *evidence}
    assert answer in page["result"]
    say_closing(Summary.read(result.summary), result.path)
    assert answer in capsys.readouterr().out


def test_a_figure_that_no_section_asks_for_is_still_shown(summary):
    page = render_report(
        Summary.read(summary), Gallery({"new": Plot("new", "Elsewhere", "A new figure", print, {})}, {"new": b"png"})
    )
    assert page.count("<figcaption>A new figure") == 1


def test_the_closing_words(summary, capsys, tmp_path):
    summary["warnings"], summary["yields"]["ttbar"] = ["[bold]Mind this."], 12.5
    say_closing(Summary.read(summary), tmp_path)
    said, method = capsys.readouterr().out, summary["recommended"]
    limit, verdict = digits(summary["limits"][method]["expected"][2]), summary["validation"]["verdict"]
    assert said.startswith(f"Recommended method: {method}\nExpected limit: μ < {limit} ")
    order = rf"Validation: {verdict}.*Warning: \[bold\]Mind this.*SR yield.*expected limit.*ttbar +12\.5"
    assert re.search(order, said, re.DOTALL)
    assert said.endswith(f"Report: {tmp_path / 'report.html'}\n")


@pytest.mark.slow
def test_the_demo_can_stop_at_its_inputs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hh4b_coffea.toy.examples.write_all_inputs", lambda out: out / "demo.yaml")
    monkeypatch.setattr(pipeline, "run", lambda *_, **__: pytest.fail("the demo was run"))
    assert cli.main(["demo", "--inputs-only", "--out", str(tmp_path)]) == 0
    assert str(tmp_path / "inputs") in capsys.readouterr().out


def test_an_untagged_file_in_both_samples_is_pointed_out(run, pair, full):
    assert "counts as both" not in " ".join(full.summary["warnings"])
    result = run(pair | {"three_tag": pair["four_tag"]}, methods=[])
    assert "counts as both" in " ".join(result.summary["warnings"])


def test_warnings(run, pair, full, events, tmp_path):
    assert not re.search("huge|far from", " ".join(full.summary["warnings"]))
    jets, weight = events["three_tag"]
    alike = write_tree(tmp_path / "alike.root", hh4bsim(*toy_events("three_tag", 1200, 99)), "Tree")
    assert any(
        "learnt nothing" in warning for warning in run(pair | {"four_tag": alike}, methods="fvt").summary["warnings"]
    )

    in_sr, moved, heavy = friends(full, "three_tag")["region"] == 1, jets.copy(), weight.copy()
    moved[in_sr, :, 1] += 4  # A boost along the beam keeps each event in its region.
    moved[..., 3] = moved[..., 0] * np.cosh(moved[..., 1])
    heavy[in_sr.argmax()] = 500
    odd = write_tree(tmp_path / "odd.root", hh4bsim(moved, heavy), "Tree")
    warnings = " ".join(
        run(pair | {"three_tag": odd}, methods="fvt", selection={"jet_abs_eta_max": 7}).summary["warnings"]
    )
    assert "huge weights" in warnings
    assert "far from any CR event" in warnings


@pytest.mark.slow
def test_an_unblinded_submission_to_hepdata(unblinded, tmp_path):
    tables, summary = submitted(unblinded.path, tmp_path / "hepdata"), unblinded.summary
    scan, fit = summary["kappa_lambda"], summary["fit"][summary["recommended"]]
    observed = [summary["limits"][summary["recommended"]], *summary["signals"].values()]
    assert column(tables["Upper limits"], 1) == pytest.approx([one["observed"] for one in observed])
    assert column(tables["Kappa lambda limits"], 1) == pytest.approx(scan["observed"])
    assert column(tables["Kappa lambda likelihood"], 0) == pytest.approx(scan["likelihood"]["observed"]["rise"])
    data = [count for number in (1, 2) for count in column(tables[f"Yields in channel {number}"], 0)]
    assert data == pytest.approx(unblinded.workspace().data(unblinded.workspace().model(), include_auxdata=False))
    assert column(tables["Yields in channel 2"], -2)[-1] == pytest.approx(fit["best_fit"]["background"][-1])
    assert json.loads((tmp_path / "hepdata" / "workspace_kl5.json").read_text()) == dict(unblinded.workspace("kl5"))
