import json

import awkward as ak
import numpy as np
import pytest
import uproot

import hh4b_coffea
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.outputs import writing
from hh4b_coffea.selection.higgs_candidates import pair_jets
from hh4b_coffea.selection.regions import MassRegions
from tests.support import reference
from tests.support.ntuples import BTAG, QUICK, friends, hh4bsim, nanoaod, picoaod, shared, write_tree

METHODS = ("w_scaled", "w_fvt", "w_ot_fvt", "w_ot_knn")


def test_pairing_agrees_with_a_plain_loop(events):
    heavy = events["signal"][0][:200] * [3, 1, 1, 3]
    jets = np.concatenate([events["three_tag"][0][:600], heavy]).astype(float)
    paired, values, _ = pair_jets(jets, Selection())
    region = paired * MassRegions.of(Selection()).codes(values["m_lead"], values["m_subl"])
    found = np.column_stack(
        [region, *(values[name] for name in ("m_lead", "m_subl", "m_hh", "delta_r_close", "delta_r_other"))]
    )
    np.testing.assert_allclose(
        np.where(region[:, None] > 0, found, 0), [reference.selection(one) for one in jets], rtol=1e-9
    )
    assert set(region) == {0, 1, 2}


@pytest.mark.parametrize("name", ["bbbb", "HH4b"])
def test_the_authors_regions_and_mass(name, run, pair):
    path = shared(f"authors/{name}.root")
    ours = friends(run(pair | {"three_tag": path}, methods=[], chunk_size=9000), "three_tag")
    with uproot.open(path) as file:
        theirs = file["Tree"].arrays(["SR", "CR", "mHH"], library="np")
    np.testing.assert_array_equal(ours["region"], 1 * (theirs["SR"] > 0) + 2 * (theirs["CR"] > 0))
    np.testing.assert_allclose(ours["m_hh"], theirs["mHH"], rtol=1e-4)


def massless(jets):
    """With energies that no rounding tells from a mass of 0, since training magnifies any difference."""
    pt, eta, phi, _ = jets.astype(float).transpose(2, 0, 1)
    return np.stack([pt, eta, phi, pt * np.cosh(eta)], axis=2)


@pytest.fixture(scope="module")
def plain(events, tmp_path_factory):
    folder, samples = tmp_path_factory.mktemp("plain"), {}
    for name in ("three_tag", "four_tag"):
        jets, weight = events[name]
        samples[name] = write_tree(folder / f"{name}.root", hh4bsim(massless(jets), weight), "Tree")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "to_draw", lambda plots, patterns: [])
        return hh4b_coffea.run(QUICK | {"samples": samples}, folder / "out", executor="iterative", quiet=True)


@pytest.mark.parametrize("layout", ["nanoaod", "rntuple", "picoaod", "custom", "split"])
def test_every_layout_gives_the_same_weights(layout, events, plain, run, tmp_path):
    (three, three_w), (four, four_w) = events["three_tag"], events["four_tag"]
    order = np.random.default_rng(0).permutation(len(three) + len(four))
    jets, weight = np.concatenate([three, four])[order], np.concatenate([three_w, four_w])[order]
    tags, spec, path = np.where(order < len(three), 3, 4), BTAG, tmp_path / "é a:b [1]" / "events.root"
    if layout == "picoaod":
        files, spec = [write_tree(path, picoaod(jets, weight, tags))], {}
    elif layout == "custom":
        flat = {
            f"j{i + 1}_{name}": massless(jets)[:, 3 - i, k] * unit
            for i in range(4)
            for k, (name, unit) in enumerate({"pt": 1e3, "eta": 1, "phi": 1, "e": 1e3}.items())
        }
        flat |= {f"j{i + 1}_b": np.where((tags == 4) | (i > 0), 1, 0) for i in range(4)} | {
            "w": weight / 4,
            "sf": np.full(len(jets), 4),
        }
        branches = {
            "pt": "j{i}_pt",
            "eta": [f"j{i}_eta" for i in range(1, 5)],
            "phi": "j{i}_phi",
            "energy": "j{i}_e",
            "weight": ["w", "sf"],
        }
        spec = {
            "tree": "skim/events",
            "branches": branches,
            "momentum_unit": "MeV",
            "btag": {"branch": "j{i}_b", "threshold": 0.5},
        }
        files = [write_tree(path, flat, "skim/events")]
    elif layout == "split":
        parts = [slice(0, 1), slice(1, 1), slice(1, 2000), slice(2000, None)]
        for k, part in enumerate(parts):
            write_tree(
                path.parent / str(k) / "picoAOD.root", nanoaod(jets[part], weight[part], tags[part], fifth=False)
            )
        files = [tmp_path / "*" / "*" / "picoAOD.root"]
    else:
        files = [write_tree(path, nanoaod(jets, weight, tags, fifth=False), rntuple=layout == "rntuple")]
    result = run({"data": {"files": files}}, input=spec, chunk_size=777)
    found, expected = friends(result, "data"), friends(plain, "three_tag")
    np.testing.assert_array_equal(found["tags"], np.where((tags == 3) | (found["region"] == 2), tags, 0))
    for name in ("region", *METHODS):
        np.testing.assert_allclose(found[name][np.argsort(order)][: len(three)], expected[name], rtol=2e-4, atol=1e-5)
    assert result.summary["formats"]["data"] == [{"rntuple": "nanoaod", "split": "nanoaod"}.get(layout, layout)]
    for name in ("three_tag", "four_tag"):
        assert result.summary["events"][name] == plain.summary["events"][name] | {"read": len(jets)}


def test_jets_in_arrays_of_fixed_size(events, full, pair, run, tmp_path):
    branches = hh4bsim(*events["three_tag"])
    with uproot.recreate(tmp_path / "fixed.root") as file:
        file.mktree(
            "Tree", {name: np.dtype((value.dtype, value.shape[1:])) for name, value in branches.items()}
        ).extend(branches)
    found = friends(run(pair | {"three_tag": tmp_path / "fixed.root"}, methods=[]), "three_tag")
    np.testing.assert_array_equal(found["m_hh"], friends(full, "three_tag")["m_hh"])


def test_tags_and_candidates(events, run, tmp_path):
    jets = next(one for one in events["signal"][0] if reference.selection(one.astype(float))[0] == 1)
    own = [(*jet[:3], 0.0) for jet in jets]
    fifth, soft = (40.5, 0.0, 0.0, 0.0), (40.0, 0.0, 0.0, 0.0)
    cases = [
        (own, [0.9] * 4, 4, 1),
        (own, [0.9, 0.9, 0.9, 0.6], 3, 1),  # A score at the threshold is not above it.
        (own, [0.9, 0.9, 0.1, 0.1], 0, 0),
        (own[:3], [0.9] * 3, 0, 0),
        ([*own[:3], soft], [0.9] * 4, 0, 0),
        ([fifth, *own], [0.9] * 5, 4, 1),  # Ties go to the higher pT.
        ([fifth, *own], [0.2, 0.9, 0.9, 0.9, 0.3], 3, 1),
        ([soft, *own], [np.nan, 0.9, 0.9, 0.9, 0.9], 4, 1),
        ([], [], 0, 0),
    ]
    columns = {
        name: [[jet[k] for jet in case[0]] for case in cases] for k, name in enumerate(("pt", "eta", "phi", "mass"))
    }
    columns["btagDeepFlavB"] = [case[1] for case in cases]
    path = write_tree(
        tmp_path / "a.root", {f"Jet_{name}": ak.values_astype(value, np.float32) for name, value in columns.items()}
    )
    found = friends(run({"data": path}, input=BTAG, methods=[], blind=False), "data")
    assert list(zip(found["tags"], found["region"], strict=True)) == [case[2:] for case in cases]
    np.testing.assert_allclose(
        found["m_hh"][found["region"] > 0], reference.selection(jets.astype(float))[3], rtol=1e-5
    )


def test_filters_jet_id_and_extra_histograms(events, run, tmp_path):
    jets, weight = events["three_tag"]
    entry = np.arange(len(jets))
    branches = nanoaod(jets, weight, 3)
    branches |= {
        "run": 1 + entry % 2,
        "luminosityBlock": entry % 10,
        "A": entry % 3 == 0,
        "B": entry % 3 == 1,
        "good": entry % 7 > 0,
    }
    branches |= {
        "Jet_jetId": ak.ones_like(branches["Jet_pt"], dtype=np.int32) * np.where(entry % 11, 6, 0),
        "MET": entry * 0.1,
    }
    golden = tmp_path / "golden.json"
    golden.write_text(json.dumps({"1": [[2, 6]], "2": [[1, 1], [7, 9]]}), encoding="utf-16")
    result = run(
        {"data": write_tree(tmp_path / "a.root", branches)},
        input=BTAG | {"jet_id": {"branch": "Jet_jetId", "minimum": 2}},
        filters={"triggers": ["A", "B"], "flags": "good", "golden_json": golden},
        histograms={"met": {"branch": "MET", "edges": [0, 100, 250]}},
        methods=[],
        blind=False,
    )
    passed = np.cumprod([np.isin(entry % 10, [2, 4, 6, 1, 7, 9]), entry % 3 < 2, entry % 7 > 0, entry % 11 > 0], axis=0)
    cutflow = result.summary["cutflow"]["three_tag"]
    assert [cutflow[step] for step in ("golden_json", "triggers", "flags", "four_jets")] == passed.sum(axis=1).tolist()
    found = friends(result, "data")
    np.testing.assert_array_equal(found["tags"], 3 * passed[-1])
    sr = found["region"] == 1
    expected = np.histogram(entry[sr] * 0.1, [0, 100, 250], weights=weight[sr].astype(float))[0]
    np.testing.assert_allclose(result.histograms["met"]["three_tag", "SR", :].values(), expected)


def test_a_fileset_stands_for_files(files, events, run, tmp_path):
    other = write_tree(tmp_path / "b.root", hh4bsim(*events["four_tag"]), "Other")
    fileset = {"three_tag": [str(files["three_tag"])], "era B": {"files": {"b.root": {"object_path": "Other"}}}}
    (tmp_path / "set.json").write_text(json.dumps(fileset))
    samples = {"three_tag": tmp_path / "set.json", "four_tag": {"fileset": tmp_path / "set.json", "datasets": "era B"}}
    written = run(samples, methods=[]).summary["weight_files"]
    assert {name: list(paths) for name, paths in written.items()} == {
        "three_tag": [str(files["three_tag"])],
        "four_tag": [str(other)],
    }


def test_real_nanoaod(run):
    names = ["nano_tt_v12", "nano_dy", "nano_dy_rntuple", "nano_dy_empty", "missing_luminosityBlock"]
    paths, loose = (
        [shared(f"formats/{name}.root") for name in names],
        {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.02}},
    )
    # The RNTuple holds the events of its TTree.
    config = {"selection": {"jet_pt_min": 15}, "negative_weights": "rescale", "repeated_events": "keep"}
    result = run({"data": paths}, input=loose, methods=[], blind=False, **config)
    expected = []
    for path in paths:
        with uproot.open(path) as file:
            pt, eta, score = (file["Events"][f"Jet_{name}"].array() for name in ("pt", "eta", "btagDeepFlavB"))
        for scores in score[(pt > 15) & (abs(eta) < 2.5)].tolist():
            count = sum(value > 0.02 for value in scores)
            expected.append(min(count, 4) if count >= 3 and len(scores) >= 4 else 0)
    assert friends(result, "data")["tags"].tolist() == expected
    assert {3, 4} < set(expected)
    assert result.summary["events"]["three_tag"]["read"] == 282
