"""The kinds of systematics that are no plain rate or pair of branches, against histograms of the friend trees."""

import re

import numpy as np
import pytest

import hh4b_coffea
from hh4b_coffea.analysis.fit.simulated.smoothing import smoothed
from hh4b_coffea.background.ranks import MISSING
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.variations import Factor
from hh4b_coffea.outputs import writing
from hh4b_coffea.outputs.stored_fit import read_fit_model
from hh4b_coffea.stats.processes import Effect
from tests.support.fit_cards import assert_card_matches, card_rows
from tests.support.ntuples import QUICK, friends, hh4bsim, selected, toy_events, write_tree

FACTOR = {"variable": "m_hh", "edges": [250, 450, 600], "up": [1, 1.2], "down": [1.05, 0.9]}
SYSTEMATICS = {
    "closure": {"factor": FACTOR},
    "of_the_signal": {"factor": FACTOR | {"down": None}, "samples": ["signal"]},
    "migration": {"rate": 1.05, "categories": ["high"], "samples": ["signal", "multijet"]},
    "scales": {"envelope": "factors", "entries": [0, 1, 3]},
    "pdf": {"rms": "factors", "years": ["b"]},
    "eigenvectors": {"hessian": "factors", "entries": {"first": 1, "last": 4}, "correlated": False},
    "shower": {"files": "other_{year}.root", "samples": ["signal"], "years": ["a"]},
} | {f"entry{k}": {"weight": {"up": f"factors[{k}]", "down": f"factors[{k - 1 if k else 4}]"}} for k in range(5)}


def signal_file(path, seed):
    jets, weight = toy_events("signal", 1500, seed)
    factors = 1 + np.outer(np.log(jets[..., 0].sum(axis=1) / 400), [0.3, -0.2, 0.9, 0.1, -0.4])
    write_tree(path, hh4bsim(jets, weight) | {"factors": factors}, "Tree")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("systematics")
    for seed, year in enumerate("ab"):
        for kind, size in {"three_tag": 2500, "four_tag": 1200}.items():
            write_tree(folder / f"{kind}_{year}.root", hh4bsim(*toy_events(kind, size, 10 * seed + len(kind))), "Tree")
        signal_file(folder / f"signal_{year}.root", seed)
    signal_file(folder / "other_a.root", 7)
    config = QUICK | {
        "years": {"a": {}, "b": {}},
        "samples": {name: str(folder / f"{name}_{{year}}.root") for name in ("three_tag", "four_tag")},
        "systematics": SYSTEMATICS | {"shower": SYSTEMATICS["shower"] | {"files": str(folder / "other_{year}.root")}},
        "methods": ["fvt"],
        "fit": {"variable": "delta_r_close", "edges": [0, 1, 1.4, 3], "prefix": "ours"},
    }
    config["samples"]["signal"] = {"files": str(folder / "signal_{year}.root"), "scale": 0.02}
    config["fit"]["categories"] = {"high": {"m_hh": {"min": 420}}, "low": {}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [])
        result = hh4b_coffea.run(config, folder / "out", executor="iterative", quiet=True)
    return result, read_fit_model(result.path / "fit" / "fvt" / "model.npz")


def binned(tree, weight):
    inside = tree["fit_bin"] >= 0
    return np.bincount(tree["fit_bin"][inside], weight[inside], 12)


@pytest.mark.slow
def test_a_factor_and_a_rate_on_the_multijet(study):
    result, model = study
    tree, effects = friends(result, "three_tag"), model.backgrounds["background"].effects
    for side, (below, above) in enumerate([FACTOR["up"], FACTOR["down"]]):
        varied = binned(tree, tree["w_fvt"] * np.where(tree["m_hh"] < 450, below, above))
        np.testing.assert_allclose(effects["closure"][side], varied / binned(tree, tree["w_fvt"]), rtol=1e-5)
    is_high = np.repeat([True, False, True, False], 3)
    for process in (model.signal, model.backgrounds["background"]):
        np.testing.assert_allclose(process.effects["migration"].up, np.where(is_high, 1.05, 1))
    assert model.source_of("closure") == "multijet"
    assert_card_matches(result.path / "fit" / "fvt")


@pytest.mark.slow
def test_lists_of_weights_and_another_sample(study):
    """Each entry is also a systematic of plain branches. The other sample's absorbed part is not in its friend tree."""
    result, model = study
    effects, in_a = model.signal.effects, np.arange(12) < 6
    changes = np.array([effects[f"entry{k}"].up - 1 for k in range(5)])
    assert np.abs(changes).max() > 0.1
    expected = {
        "scales": [changes[[0, 1, 3]].max(axis=0, initial=0), changes[[0, 1, 3]].min(axis=0, initial=0)],
        "eigenvectors_a": np.outer([1, -1], np.sqrt((changes[1:] ** 2).sum(axis=0)) * in_a),
    }
    for name, sides in expected.items():
        np.testing.assert_allclose(np.array(effects[name]) - 1, sides, atol=1e-9)
    np.testing.assert_allclose(effects["pdf"].up - 1, np.sqrt((changes**2).mean(axis=0)) * ~in_a, atol=0.01)

    tree, other = friends(result, "signal"), friends(result, "signal_shower")
    nominal = binned(tree, tree["w_sample"])
    of_the_factor = binned(tree, tree["w_sample"] * np.where(tree["m_hh"] < 450, 0, 0.2))
    absorbed = np.abs(nominal - model.signal.nominal)
    for name, change in {
        "shower": (binned(other, other["w_sample"]) - nominal) * in_a,
        "of_the_signal": of_the_factor,
    }.items():
        found = model.signal.nominal * (effects[name].up - 1)
        assert (np.abs(found - change) < 0.3 * absorbed + 1e-5).all(), name
    up, down = model.signal.effects["shower"]
    np.testing.assert_allclose(up * down, 1)
    assert not [warning for warning in result.summary["warnings"] if re.search("closure c|scales|pdf|shower", warning)]


@pytest.mark.slow
def test_only_the_users_names_lack_the_prefix(study):
    result, _ = study
    workspace = result.workspace()
    assert all(channel.startswith("ours_SR_") for channel in workspace.channels)
    shared = {name for name, _ in workspace.modifiers if not name.startswith("ours_")}
    assert shared == {"mu", "eigenvectors_a", "eigenvectors_b", *SYSTEMATICS} - {"eigenvectors"}
    rows = card_rows(result.path / "fit" / "fvt")
    grouped = [name for row in rows if row[1] == "group" for name in row[3:]]
    assert sorted(grouped) == sorted(row[0] for row in rows if row[1] in ("lnN", "shapeN"))
    assert ["migration", "lnN"] in [row[:2] for row in rows]
    assert "prefit_fvt_a_high" in result.figures


def test_a_factor_has_open_end_bins_and_leaves_an_event_without_a_value():
    found = Factor(**FACTOR).at(np.array([100, 450, 9000, MISSING, np.nan]))
    assert found.tolist() == [[1, 1.2, 1.2, 1, 1], [1.05, 0.9, 0.9, 1, 1]]


def test_smoothing_keeps_the_yield_and_the_trend_and_drops_the_noise():
    rng, counts = np.random.default_rng(0), np.tile(np.geomspace(100, 20, 10), 2)
    trend = np.concatenate([np.linspace(0.95, 1.1, 10), np.ones(10)])
    noisy = trend + 0.3 * rng.normal(size=(100, 20)) / np.sqrt(counts) * (trend != 1)
    found = np.array([smoothed(Effect(row, 1 / row), counts, [slice(0, 10), slice(10, 20)]).up for row in noisy])
    np.testing.assert_allclose(found @ counts, noisy @ counts)
    np.testing.assert_allclose(found.mean(axis=0), trend, atol=0.015)
    assert (found - trend).std() < 0.65 * (noisy - trend).std()
    assert (found[:, 10:] == 1).all()


@pytest.mark.parametrize(
    ("systematic", "words"),
    [
        ({"factor": FACTOR | {"up": [1]}}, "2 bin"),
        ({"rate": 1.1, "factor": FACTOR}, "exactly one of"),
        ({"rate": 1.1, "categories": ["vbf"]}, "not among fit.categories"),
        ({"envelope": "w", "samples": ["multijet"]}, "only a rate or a factor"),
        ({"files": "a.root"}, "one sample"),
        ({"files": {"parts": {"x": "a.root"}}, "samples": ["signal"]}, "parts of its sample"),
        ({"files": {"files": "a.root", "sum_of_weights": 3}, "samples": ["signal"]}, "needs a cross_section"),
        ({"rate": 1.1, "entries": [1]}, "entries are for"),
        ({"rms": "w", "entries": {"first": 1}}, "a range such as"),
        ({"rms": "w", "entries": {"first": 1, "last": 10**12}}, "entries"),
    ],
)
def test_a_mistake_is_named(pair, files, systematic, words):
    with pytest.raises(hh4b_coffea.UserError, match=words):
        load_config({"samples": pair | {"signal": str(files["signal"])}, "systematics": {"s": systematic}})


def test_a_list_that_is_too_short_or_uneven_is_refused(pair, tmp_path):
    signal_file(tmp_path / "five.root", 0)
    jets, weight = toy_events("signal", 100, 1)
    write_tree(tmp_path / "two.root", hh4bsim(jets, weight) | {"factors": np.ones((100, 2))}, "Tree")
    samples = pair | {"signal": [str(tmp_path / "five.root"), str(tmp_path / "two.root")]}
    with pytest.raises(hh4b_coffea.UserError, match=r'two\.root has 2 entries in "factors"'):
        selected(samples, systematics={"s": {"envelope": "factors", "entries": [0, 4]}})
    with pytest.raises(hh4b_coffea.UserError, match="2 entries in some"):
        selected(samples, systematics={"s": {"rms": "factors"}})
