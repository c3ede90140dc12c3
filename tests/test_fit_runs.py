import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyhf
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties import Template, Variation
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.fit import inference
from hh4b_coffea.fit.binning import choose_bins
from hh4b_coffea.fit.datacard import write_for_combine
from hh4b_coffea.fit.model import build_model
from hh4b_coffea.fit.workspace import workspace
from hh4b_coffea.selection.samples import Sample

BINS = Variable("svb", "", np.linspace(0, 1, 5))
BACKGROUND, SIGNAL = np.array([40_000.0, 9000, 3000, 1000]), np.array([1.0, 2, 3, 4])


def sample(values, weight=None):
    size = len(values)
    return Sample(
        np.zeros(size),
        np.arange(size),
        np.ones(size),
        np.ones(size) if weight is None else weight,
        np.zeros((size, 4, 4)),
        {"svb": values},
    )


def model(signal=SIGNAL, data=None, floats=True, variations=None):
    return build_model(BINS, signal, Template(BACKGROUND, BACKGROUND / 7, variations or {}), data, floats)


def assert_card_matches(folder, space):
    """The rules of combine's documented format, and the same numbers as the workspace."""
    rows = [line.split() for line in (folder / "datacard.txt").read_text().splitlines() if line[0] not in "#-"]
    assert [row[0] for row in rows[:10]] == [
        "imax",
        "jmax",
        "kmax",
        "shapes",
        "bin",
        "observation",
        "bin",
        "process",
        "process",
        "rate",
    ]
    assert rows[3] == ["shapes", "*", "*", "shapes.root", "$PROCESS", "$PROCESS_$SYSTEMATIC"]
    assert (rows[7][1:], rows[8][1:], rows[-1]) == (["signal", "background"], ["0", "1"], ["SR", "autoMCStats", "0"])
    assert not any(row[0][0].isdigit() for row in rows)
    signal, background = space["channels"][0]["samples"]
    modifiers = {(one["name"], one["type"]): one["data"] for one in background["modifiers"]}
    with uproot.open(folder / "shapes.root") as file:
        for name, expected, total in (
            ("signal", signal, rows[9][1]),
            ("background", background, rows[9][2]),
            ("data_obs", space["observations"][0], rows[5][1]),
        ):
            np.testing.assert_allclose(file[name].values(), expected["data"])
            assert file[name].values(flow=True).sum() == pytest.approx(float(total), rel=1e-10)
            assert file[name].values().min() > 0
        np.testing.assert_allclose(file["background"].errors(), modifiers.pop(("template", "staterror")))
        nuisances = [row for row in rows if row[1] in ("shape", "lnN")]
        assert len(nuisances) == int(rows[2][1])
        for name, kind, on_signal, size in nuisances:
            assert on_signal == "-"
            factors = modifiers.pop((name, "normsys"), {"hi": 1, "lo": 1})
            assert float(size) == pytest.approx(1 if kind == "shape" else factors["hi"])
            if kind == "shape":
                shapes = modifiers.pop((name, "histosys"))
                for side, suffix in (("hi", "Up"), ("lo", "Down")):
                    np.testing.assert_allclose(
                        file[f"background_{name}{suffix}"].values(), np.array(shapes[f"{side}_data"]) * factors[side]
                    )
                    assert min(shapes[f"{side}_data"]) > 0
    assert list(modifiers) == [(row[0], "normfactor") for row in rows if row[1] == "rateParam"]


@pytest.mark.parametrize("method", ["fvt", "ot_fvt", "ot_knn"])
def test_a_runs_workspace_and_card(full, method):
    folder = full.path / "fit" / method
    space = json.loads((folder / "workspace.json").read_text())
    pyhf.schema.validate(space, "workspace.json")
    assert_card_matches(folder, space)
    assert space["observations"][0]["data"] == space["channels"][0]["samples"][1]["data"]
    assert sum(space["observations"][0]["data"]) == pytest.approx(full.summary["yields"][method])
    limit = full.summary["limits"][method]
    assert limit["observed"] is None
    assert limit["expected"] == sorted(limit["expected"])
    command = [
        Path(sys.executable).with_name("pyhf"),
        "cls",
        folder / "workspace.json",
        "--test-poi",
        str(limit["expected"][2]),
    ]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["CLs_exp"][2] == pytest.approx(
        0.05, abs=0.002
    )


def test_a_card_with_a_fixed_normalisation(tmp_path):
    tilt = Variation("method", -0.03, np.array([-0.1, 0.2, 0.4, 1.0]))
    fixed = model(
        floats=False,
        variations={"extrapolation_yield": Variation("extrapolation", 0.05, np.zeros(4)), "method_fvt": tilt},
    )
    write_for_combine(fixed, tmp_path)
    assert_card_matches(tmp_path, workspace(fixed))
    assert " lnN " in (tmp_path / "datacard.txt").read_text()


def test_the_fit_can_use_m_hh(run, full_config):
    result = run(
        **full_config
        | {"fit": {"variable": "m_hh"}, "methods": "ot_knn", "closure": False, "uncertainty": {"replicas": 0}}
    )
    assert result.summary["fit"]["ot_knn"]["edges"][1] > 250
    assert result.summary["limits"]["ot_knn"]["expected"][2] > 0


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_limits_match_the_gaussian_formula_at_any_signal_scale(scale):
    sigma = (SIGNAL**2 / (BACKGROUND * 8 / 7)).sum() ** -0.5
    bands = np.arange(-2, 3)
    expected = sigma * (stats.norm.ppf(1 - 0.05 * stats.norm.cdf(bands)) + bands)
    np.testing.assert_allclose(
        inference.limits(model(SIGNAL * scale, floats=False))["expected"], expected / scale, rtol=0.03
    )


@pytest.mark.parametrize("strength", [-10.0, 80.0])
def test_an_injected_signal_is_recovered_under_a_wrong_normalisation(strength):
    injected = model(data=1.06 * BACKGROUND + strength * SIGNAL)
    fit = inference.best_fit(injected)
    assert fit["mu"] == pytest.approx(strength, abs=0.02 * fit["error"])
    assert fit["error"] == pytest.approx(injected.sensitivity, rel=0.2)
    assert fit["pulls"]["background_normalisation"][0] == pytest.approx(1.06, abs=1e-3)
    if strength > 0:
        assert inference.limits(injected)["observed"] == pytest.approx(strength + 1.645 * fit["error"], rel=0.02)


def test_fits_converge_where_a_large_nuisance_mimics_the_signal():
    background, signal = np.array([356.0, 54, 62, 48, 41, 38]), np.array([2.4, 2.4, 4.8, 7.2, 12, 19])
    slope = Variation("extrapolation", 0.0, np.array([0.23, -0.13, -0.22, -0.34, -0.46, -0.69]))
    template = Template(background, np.array([12.5, 4.4, 2.9, 1.2, 1.5, 4.4]) ** 2, {"slope": slope})
    variable = Variable("svb", "", np.linspace(0, 1, 7))
    datasets = np.random.default_rng(0).poisson(background * (1 - 1.2 * slope.shape), (30, 6))
    fits = [inference.best_fit(build_model(variable, signal, template, 1.0 * data, True)) for data in datasets]
    pulls = np.array([fit["mu"] / fit["error"] for fit in fits])
    assert np.abs(pulls).max() < 4
    assert 0.4 < pulls.std() < 1.3


def test_the_normalisation_is_fixed_where_the_signal_would_hide_in_it():
    assert model().floats
    assert not model(BACKGROUND / 100).floats


@given(st.integers(0, 2**32 - 1), st.integers(1, 30))
def test_fit_bins_are_never_thin(seed, bins):
    rng = np.random.default_rng(seed)
    background, weight = sample(rng.beta(1, 5, 2000)), rng.exponential(0.2, 2000)
    signal = sample(rng.beta(5, 1, 300).round(2), rng.choice([1.0, 1.0, 1.0, -1.0], 300))
    chosen = choose_bins(BINS, signal, background, [weight], Fit(bins=bins, min_effective_events=20))
    content, sumw2 = (chosen.sums(background.values["svb"], weight**power) for power in (1, 2))
    assert (np.diff(chosen.edges) > 0).all()
    assert (content**2 / sumw2).min() >= 20
    assert chosen.sums(signal.values["svb"], signal.weight).min() > 0
