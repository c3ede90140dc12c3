"""A model must be right in whatever the search uses, or say where it is not."""

import numpy as np
import pytest
import uproot
from scipy import stats

import hh4b_coffea
from hh4b_coffea.analysis.validation.shares import ShareClosure, ShareComparison
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.stand_ins import share_without_stand_ins
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.config.loading import load_config
from tests.support.ntuples import TIGHT_CATEGORIES, friends, selected, tight_samples

NETWORK = {"epochs": 8, "folds": 2, "members": 1}
FIT = {"categories": TIGHT_CATEGORIES}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return tight_samples(tmp_path_factory.mktemp("tight"))


def tight_share(result, method):
    channels = result.summary["fit"][method]["channels"]
    tight, rest = (sum(channels[name]["backgrounds"]["background"]) for name in ("SR_tight", "SR_rest"))
    return tight / (tight + rest)


@pytest.mark.parametrize(
    ("keys", "modelled"),
    [
        ({"fit": {"categories": {"a": {"x": {"min": 1}, "m_hh": {"min": 300}, "svb": {"min": 0.5}}}}}, ["x"]),
        ({"fit": {"variable": "x"}, "histograms": {"x": {"branch": "b", "range": [0, 1]}}}, ["x"]),
        ({"svb": {"variables": ["x", "n_jets"]}, "network": {"variables": ["y"]}}, ["y", "x"]),
        ({"histograms": {"x": {"branch": "b", "range": [0, 1]}}}, []),
        ({"fit": {"categories": {"a": {"x": {"min": 1}}}}, "methods": []}, []),
    ],
)
def test_what_is_modelled(keys, modelled):
    config = load_config({"samples": {"data": "data.root", "signal": "signal.root"}} | keys)[0]
    assert config.modelled_variables == modelled


def test_a_modelled_variable_turns_the_reweighting_on():
    papers = {"samples": {"data": "data.root", "signal": "signal.root"}, "knn": {"k": 10}}
    assert [load_config(papers | keys)[0].reweights for keys in ({}, {"fit": FIT})] == [False, True]


def test_every_method_gives_a_category_its_four_tag_share(run, samples):
    result = run(samples, fit=FIT, network=NETWORK)
    data = selected(samples, fit=FIT).four_tag
    in_the_cr = np.average(data.values["tight"][data.in_cr], weights=data.weight[data.in_cr])
    assert in_the_cr > 0.55
    for method in ("fvt", "ot_fvt", "ot_knn"):
        assert tight_share(result, method) == pytest.approx(in_the_cr, abs=0.04)
        assert result.summary["validation"]["methods"][method]["categories"]["tight"]["p"] > 0.01
    assert not any("tight" in warning for warning in result.summary["warnings"])

    # A program from before the category was modelled passes no values, and gets the ratio without it.
    stored, found = hh4b_coffea.StoredClassifier(result.path / "models" / "fvt.npz"), friends(result, "three_tag")
    branches, in_sr = uproot.open({samples["three_tag"][0]: "Tree"}).arrays(library="np"), found["region"] == 1
    pt, eta, phi, energy = (np.stack(branches[name][in_sr]) for name in ("jetPt", "jetEta", "jetPhi", "jetEnergy"))
    mass = np.sqrt(np.maximum(energy.astype(float) ** 2 - (pt * np.cosh(eta.astype(float))) ** 2, 0))
    jets = np.stack([pt, eta, phi, mass], axis=-1)
    whole = stored.score(jets, values={"tight": branches["tight"][in_sr]})
    np.testing.assert_allclose(whole, found["fvt"][in_sr], atol=1e-4)
    without = stored.score(jets, others=0 * jets)
    assert (without / (1 - without)).sum() == pytest.approx((whole / (1 - whole)).sum(), rel=0.05)


def test_a_method_that_cannot_see_a_category_fails_by_its_name(run, samples):
    summary = run(samples, fit=FIT, network=NETWORK, methods=["fvt", "ot_fvt"], transport={"reweight": False}).summary
    verdicts = {method: entry["verdict"] for method, entry in summary["validation"]["methods"].items()}
    assert verdicts == {"fvt": "passed", "ot_fvt": "failed"}
    (warning,) = (warning for warning in summary["warnings"] if "validation" in warning)
    assert warning.startswith("OT-FvT failed validation")
    assert 'the category "tight"' in warning


@pytest.mark.parametrize("extrapolation", [True, False])
def test_a_histogram_that_does_not_close_is_named(run, samples, extrapolation):
    histograms = {name: {"branch": name, "range": [0, 1.1]} for name in ("tight", "fourth")}
    uncertainty = {"replicas": 0, "extrapolation": extrapolation}
    summary = run(samples, methods=["fvt"], network=NETWORK, histograms=histograms, uncertainty=uncertainty).summary
    (warning,) = (warning for warning in summary["warnings"] if "histograms" in warning)
    assert "histograms of tight, fourth are not to be trusted" in warning
    assert summary["validation"]["verdict"] == ("passed" if extrapolation else "untested")  # The limit uses neither.


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fit": {"categories": {"a": {"fourth": {"max": 0.8}}, "b": {}}}}, 'fit.categories: "fourth" cannot be'),
        ({"network": {"variables": ["tight", "fourth"]}}, 'network.variables: "fourth" cannot be'),
        ({"svb": {"variables": ["b0", "b1", "b2", "b3"]}, "network": {}}, 'svb.variables: "b0", .*"b3" .* together'),
    ],
)
def test_what_reveals_the_number_of_tags_is_refused(run, samples, keys, message):
    with pytest.raises(hh4b_coffea.UserError, match=message):
        run(samples, methods=["fvt"], **keys)


@pytest.mark.parametrize(
    ("three_tag", "four_tag", "share"),
    [
        (np.zeros(1000), np.ones(1000), 1),
        (np.arange(1000) % 20 == 0, np.ones(1000), 0),
        (np.arange(1000) % 2, np.arange(1000) % 5 > 0, 0),
        (np.linspace(0, 1, 1000), np.linspace(0.51, 1.51, 1000), 0.5),
    ],
)
def test_the_share_without_stand_ins(three_tag, four_tag, share):
    classes = Classes.of(*([Events(np.ones((1000, 4, 4)))] for _ in range(2)))
    values = np.concatenate([three_tag, four_tag]).astype(float)
    assert share_without_stand_ins(values, classes) == pytest.approx(share, abs=0.01)


def closure(rng, tilt=0.0):
    """Two equal categories. With a ``tilt`` their errors along the score are opposite, and cancel in the sum."""

    def side(size, weight):
        return Events(np.zeros((size, 4, 4)), weight, values={"score": rng.normal(size=size), "x": rng.random(size)})

    predicted, observed = side(8000, rng.exponential(size=8000)), side(3000, np.ones(3000))
    observed.values["score"] += np.where(observed.values["x"] < 0.5, tilt, -tilt)
    fit = Fit(categories={"low": {"x": {"max": 0.5}}, "high": {}})
    return ShareClosure.of(ShareComparison(predicted, observed, np.inf, 0.0), fit, "score", ["score"], [])


@pytest.mark.slow
def test_the_pulls_of_shares_are_standard_normal():
    rng = np.random.default_rng(0)
    shares = [closure(rng).categories["low"].shares for _ in range(150)]
    for part in (0, 1, -1):  # The category itself, and the lowest and highest cut within it.
        assert stats.kstest([found[part].pull for found in shares], "norm").pvalue > 0.01


def test_a_shape_that_is_wrong_only_within_the_categories_shows():
    found = closure(np.random.default_rng(0), tilt=0.3)
    (check,) = found.checks
    assert check.fails
    assert 'in the category "low"' in check.finding
    assert found.mismodelled == []
