import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from ntuples import friends, hh4bsim, toy_events, write_tree

import hh4b_coffea
from hh4b_coffea.outputs import writing
from hh4b_coffea.plots.catalogue import catalogue

_PROBE = """<iframe src="report.html" style="width: %dpx; border: 0" onload="
const page = this.contentDocument;
document.body.textContent = JSON.stringify({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth, scripts: page.scripts.length,
  images: [...page.images].map(image => image.naturalWidth), text: page.body.textContent,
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


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_in_a_browser(full, width, tmp_path):
    page = in_browser(full.path / "report.html", width, tmp_path)
    assert page["overflow"] == 0
    assert len(page["images"]) == len(list((full.path / "plots").glob("*.png")))
    assert min(page["images"]) > 0
    assert page["headings"][:2] == ["Yields in the signal region", "Warnings"]
    assert f"{full.summary['closure']['ot_knn']['auc']:.4f}" in page["text"]
    assert "OT-kNN is debiased" in page["text"]
    assert not re.search(r'(src|href)="(?!data:)', (full.path / "report.html").read_text())


def test_users_text_stays_text(full_config, files, tmp_path, monkeypatch):
    """Also draws the figures that only an unblinded run has."""
    wanted = ("m_hh_SR", "postfit_fvt", "pulls_fvt", "limits")
    monkeypatch.setattr(writing, "catalogue", lambda study: [plot for plot in catalogue(study) if plot.name in wanted])
    nasty = '<script>alert("$\\frac{$ {{ 7*7 }}")</script>'
    path = shutil.copy(files["three_tag"], tmp_path / '<script>" onload="x.root')
    config = full_config | {"samples": full_config["samples"] | {"three_tag": path}, "label": nasty, "blind": False}
    config |= {
        "histograms": {"m_hh": {"label": nasty}},
        "closure": False,
        "methods": ["fvt", "ot_knn"],
        "uncertainty": {"replicas": 0},
    }
    result = hh4b_coffea.run(config, tmp_path / "out", executor="iterative", quiet=True)
    assert {path.stem for path in (result.path / "plots").iterdir()} == set(wanted)
    assert "<script" not in (result.path / "report.html").read_text()
    assert re.fullmatch(r"weights/three_tag/\w+\.root", result.summary["weight_files"]["three_tag"][str(path)])
    page = in_browser(result.path / "report.html", 375, tmp_path)
    assert page["scripts"] == 0
    assert nasty in page["text"]
    assert path.name in page["text"]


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
