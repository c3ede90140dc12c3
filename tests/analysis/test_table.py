"""Whole searches on flat tables."""

import json
import re

import numpy as np
import pytest
import uproot
from scipy.special import expit

import hh4b_coffea
from hh4b_coffea.background import Events
from hh4b_coffea.cli import main
from tests.support.ntuples import friends, shared, write_config, write_tree
from tests.support.tables import columns, true_ratio

pytestmark = pytest.mark.slow
MASSES = ["m1", "m2", "m3"]
CENTRE = [120, 115, 110]
FEATURES = ["pt", "n_jets", "flag", "eta_jet"]


def multijet(size, seed):
    rng = np.random.default_rng([seed, 2])
    values = columns(size, seed) | {name: rng.normal(mass, 22, size) for name, mass in zip(MASSES, CENTRE, strict=True)}
    is_tight = rng.random(size) < expit(np.log(true_ratio(values)))
    return values | {"iso": np.where(is_tight, 0.0, 1.0)}


def hard_process(size, seed, width, tight_share):
    """Harder than multijet, and with a peak of this ``width``."""
    rng = np.random.default_rng([seed, 2])
    values = columns(size, seed)
    values |= {name: rng.normal(mass, width, size) for name, mass in zip(MASSES, CENTRE, strict=True)}
    return values | {"pt": 2 * values["pt"], "iso": (rng.random(size) > tight_share).astype(float)}


def joined(*parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def search(folder, masses, added_signal=0):
    """A config. Its data hold 3,000 events of a background that is to be subtracted."""
    top = hard_process(3000, 1, 22, 0.7)
    data = joined(multijet(30_000, 0), top, hard_process(added_signal, 2, 6, 0.8))
    radius = {1: 10, 2: 16, 3: 22}[masses]
    return {
        "samples": {
            "data": write_tree(folder / "data.root", data),
            "ttbar": {"files": write_tree(folder / "top.root", hard_process(9000, 3, 22, 0.7)), "scale": 1 / 3},
            "signal": {"files": write_tree(folder / "signal.root", hard_process(4000, 4, 6, 0.8)), "scale": 0.1},
        },
        "table": {
            "loose": {"iso": {"min": 0.5}},
            "tight": {"iso": {"max": 0.5}},
            "masses": MASSES[:masses],
            "features": FEATURES,
        },
        "selection": {
            "sr_shape": "circle",
            "sr_centre": CENTRE[:masses],
            "sr_radius": radius,
            "cr_radius": radius + 14,
        },
        "network": {"folds": 2, "members": 1},
        "uncertainty": {"replicas": 4},
        "closure": False,
        "fit": {"bins": 6},
    }


@pytest.mark.parametrize("masses", [1, 3])
def test_an_added_signal_is_found_and_the_background_is_right(masses, tmp_path, no_plots):
    config = search(tmp_path, masses, added_signal=400) | {"blind": False}
    summary = hh4b_coffea.run(config, tmp_path / "out", executor="iterative", quiet=True).summary
    assert summary["validation"]["verdict"] == "passed"
    assert len(summary["validation"]["regions"]) > 1
    assert summary["validation"]["bend"]["p"] > 0.01

    values = multijet(30_000, 0)
    distance = np.linalg.norm([values[MASSES[k]] - CENTRE[k] for k in range(masses)], axis=0)
    truth = np.sum((values["iso"] == 0) & (distance < config["selection"]["sr_radius"]))
    for method, fit in summary["fit"].items():
        assert summary["yields"][method] == pytest.approx(truth, rel=0.08)
        assert fit["best_fit"]["mu"] == pytest.approx(1, abs=0.35)
        assert 0 < summary["signal_leak"][method] < 0.5


def test_a_blind_run_with_its_figures_its_model_and_the_other_commands(tmp_path):
    path = write_config(tmp_path / "c.yaml", **search(tmp_path, 3) | {"blind": "partial", "methods": ["fvt", "ot_fvt"]})
    assert main(["check", str(path)]) == 0
    result = hh4b_coffea.run(path, tmp_path / "out", executor="iterative", quiet=True)
    opened = result.summary["open_bins"]["data"]
    assert (opened[0] > 0, opened[-1]) == (True, None)
    page = re.sub(r"<pre.*?</pre>|<[^>]+>", " ", (result.path / "report.html").read_text(), flags=re.DOTALL)
    assert "loose" in page
    assert not re.findall(r"\b(?:three-tag|four-tag|3b|4b|dijet)\b", page, re.IGNORECASE)

    own = friends(result, "data")
    chosen = (own["region"] == 1) & (own["tags"] == 3)
    rows = uproot.open(tmp_path / "data.root")["Events"].arrays(library="np")
    for method, found in result.model.predict(Events(values=rows)[chosen]).items():
        np.testing.assert_allclose(found.target, own[f"w_{method}"][chosen], rtol=1e-5)

    serial = ["--executor", "iterative"]
    assert main(["apply", str(result.path), str(tmp_path / "data.root"), "--out", str(tmp_path / "a"), *serial]) == 0
    applied = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert applied["yields"]["ot_fvt"] == pytest.approx(result.summary["yields"]["ot_fvt"])
    assert main(["hepdata", str(result.path), "--out", str(tmp_path / "hepdata")]) == 0


def test_pseudo_experiments(tmp_path, no_plots):
    path = write_config(tmp_path / "c.yaml", **search(tmp_path, 2) | {"methods": ["fvt"]})
    out = tmp_path / "out"
    assert main(["coverage", str(path), "--out", str(out), "--analyses", "2", "--executor", "iterative"]) == 0
    assert "three-tag" not in (out / "report.html").read_text()


def test_real_collisions_without_a_signal(tmp_path, no_plots):
    def same_sign(events):
        return {"same_sign": events.q_1 * events.q_2 > 0}

    config = {
        "samples": {"data": str(shared("collisions") / "*.root")},
        "plugins": {"columns": same_sign},
        "filters": {"flags": "same_sign"},
        "table": {
            "loose": {"iso_1": {"min": 0.1}},
            "tight": {"iso_1": {"max": 0.1}},
            "masses": ["m_vis"],
            "features": ["pt_1", "pt_2", "mt_1", "pt_met", "pt_vis", "njets", "jpt_1"],
        },
        "selection": {"sr_shape": "circle", "sr_centre": 85, "sr_radius": 15, "cr_radius": 1000, "sideband_radius": 0},
        "uncertainty": {"replicas": 8},
        "blind": False,
    }
    summary = hh4b_coffea.run(config, tmp_path / "out", executor="iterative", quiet=True).summary
    observed = summary["events"]["four_tag"]["SR"]
    assert (summary["events"]["three_tag"]["SR"], observed) == (865, 1614)
    for method in ("fvt", "ot_fvt", "ot_knn"):
        error = observed * summary["uncertainties"][method]["statistical"]["yield"]
        assert abs(summary["yields"][method] - observed) < 2 * error


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"selection": {"jet_pt_min": 30}}, "selection.jet_pt_min is for jets"),
        ({"table": {"masses": MASSES, "tight": {"iso": {"max": 0.5}}, "features": ["pT"]}}, '"pT"'),
        ({"table": {"masses": [*MASSES, "pt"]}}, "table.masses"),
        ({"selection": {"sr_centre": [120, 115]}}, "sr_centre"),
    ],
)
def test_mistakes_are_named(change, message, tmp_path, capsys):
    assert main(["check", str(write_config(tmp_path / "c.yaml", **search(tmp_path, 3) | change))]) == 2
    assert message in capsys.readouterr().err


def test_separate_samples_need_no_cuts_and_give_the_same_weights(tmp_path, no_plots):
    config = search(tmp_path, 2) | {"methods": ["fvt"], "uncertainty": {"replicas": 0}}
    del config["samples"]["ttbar"], config["samples"]["signal"]
    together = hh4b_coffea.run(config, tmp_path / "together", executor="iterative", quiet=True)

    rows = uproot.open(tmp_path / "data.root")["Events"].arrays(library="np")
    config["table"] = {"masses": MASSES[:2], "features": FEATURES}
    config["samples"] = {
        sample: write_tree(tmp_path / f"{sample}.root", {name: rows[name][rows["iso"] == iso] for name in rows})
        for sample, iso in {"three_tag": 1, "four_tag": 0}.items()
    }
    apart = hh4b_coffea.run(config, tmp_path / "apart", executor="iterative", quiet=True)
    expected = friends(together, "data")["w_fvt"][rows["iso"] == 1]
    np.testing.assert_array_equal(friends(apart, "three_tag")["w_fvt"], expected)
