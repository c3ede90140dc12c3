"""Any branch of numbers by any of its names, and the layouts of other experiments."""

import math
from itertools import product

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

from hh4b_coffea import SelectionProcessor, UserError
from hh4b_coffea.ntuples.branches import Catalogue
from tests.support.ntuples import BTAG, ROOT, hh4bsim, nanoaod, picoaod, selected, shared, write_tree

# What root_made/make.py filled in.
VALUES = (np.arange(6)[:, None] - 2.3) * 0.77 + 0.31 * np.arange(3)
LISTS = ak.Array([row[: i % 4] for i, row in enumerate(VALUES.tolist())])
PRECISION = {"plain": 5e-4, "bits": 2e-3, "range": 1e-6, "both": 5e-3, "zero": 5e-4, "many": 5e-4, "pi": 4e-4}


@pytest.fixture(scope="module")
def odd():
    with uproot.open(ROOT / "tests" / "root_made" / "odd_branches.root") as file:
        yield Catalogue(file["Tree"])


def assert_close(found, expected, tolerance):
    expected = ak.Array(expected)
    assert found.ndim == expected.ndim
    assert ak.all(abs(found - expected) <= tolerance)


@pytest.mark.parametrize(("shape", "expected"), [("one", VALUES[:, 0]), ("fixed", VALUES), ("list", LISTS)])
def test_truncated_floats(odd, shape, expected):
    for kind, (packing, tolerance) in product("fd", PRECISION.items()):
        assert_close(odd.read(f"{kind}_{shape}_{packing}", 1, 6), expected[1:], tolerance)


def test_members_leaves_and_elements(odd):
    first = [f"packed.{member}" for member in ("plain", "bits", "ranged", "wide", "widebits", "wideranged", "fixed[0]")]
    first += ["packed./packed.bits", "leaves.a", "leaves/a", "a", "leaves.c[0]", "whole.fP.fX", "f_fixed_bits[0]"]
    for name in first:
        assert_close(odd.read(name, 0, 6), VALUES[:, 0], 2e-2)
    for name in ("items.bits", "items/items.bits", "items.ranged[][1]", "nested[:][1]"):
        assert_close(odd.read(name, 0, 6), LISTS, 2e-3)
    assert ak.is_none(odd.read("d_list_plain[1]", 0, 6)).tolist() == [True, True, False, False, True, True]
    assert not any(name in odd for name in ("whole.fQ", "leaves.z", "packed.none", "n.n.n"))
    with pytest.raises(UserError, match="no list"):
        odd.read("n[0]", 0, 6)
    with pytest.raises(UserError, match=r"point\.y.*Float16_t"):
        odd.read("point.y", 0, 6)
    with pytest.raises(UserError, match=r"point\.x.*uproot cannot read"):
        odd.read("point.x", 0, 6)


@pytest.mark.parametrize("rntuple", [False, True])
def test_fields_of_records(rntuple, events, pair, tmp_path):
    jets, weight = events["three_tag"]
    columns = {name: ak.from_regular(jets[..., k]) for k, name in enumerate(("pt", "eta", "phi", "e"))}
    branches = {"jet": ak.zip(columns), "weights": np.column_stack([0 * weight, weight])}
    path = write_tree(tmp_path / "a.root", branches, "skim", rntuple)
    names = {"pt": "jet.pt", "eta": "jet/eta", "phi": "jet.phi", "energy": "jet.e", "weight": "weights[1]"}
    found = selected(pair | {"three_tag": {"files": path, "input": {"branches": names}}}).three_tag
    np.testing.assert_array_equal(found.weight, selected(pair).three_tag.weight)
    for name, cause in {"weights": r"weights\[0\]", "weights[2]": "no value"}.items():
        with pytest.raises(UserError, match=cause):
            selected(pair | {"three_tag": {"files": path, "input": {"branches": names | {"weight": name}}}})


def mixed(events):
    jets, weight = (values[:600] for values in events["three_tag"])
    return jets, weight, np.where(np.arange(600) % 3, 3, 4)


def assert_alike(found, expected):
    for category in ("three_tag", "four_tag"):
        one, other = getattr(found, category), getattr(expected, category)
        assert one.entry.tolist() == other.entry.tolist() != []
        np.testing.assert_allclose(one.values["m_hh"], other.values["m_hh"], rtol=1e-5)
        np.testing.assert_array_equal(one.weight, other.weight)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["physlite", "physlite_rntuple", "delphes", "delphes_rntuple", "delphes_dotted"])
def test_other_experiments_select_as_nanoaod_does(kind, events, tmp_path):
    nano = nanoaod(*mixed(events))
    pt, eta, phi, mass, score, weight = nano.values()
    if kind.startswith("physlite"):
        join, tree = (":", "EventData") if "rntuple" in kind else (".", "CollectionTree")
        link = ak.zip({"m_persKey": ak.ones_like(pt, dtype="u4"), "m_persIndex": ak.local_index(pt)[:, ::-1]})
        own = {"pt": pt * 1000, "eta": eta, "phi": phi, "m": mass * 1000, "btaggingLink": link}
        outputs = {"pb": score, "pc": 1 - score, "pu": 1 - score}
        branches = {f"AnalysisJetsAuxDyn{join}{name}": values for name, values in own.items()}
        branches |= {f"BTagging_AntiKt4EMPFlowAuxDyn{join}GN_{name}": p[:, ::-1] for name, p in outputs.items()}
        branches[f"EventInfoAuxDyn{join}mcEventWeights"] = np.column_stack([weight, 9 * weight])
        spec = {"btag": {"branch": "GN", "charm_fraction": 0.1, "threshold": math.log(0.6 / 0.4)}}
    else:
        # The second bit is another working point, which every jet passes.
        own = {"PT": pt, "Eta": eta, "Phi": phi, "Mass": mass, "BTag": (score > 0.6) + 2}
        jets = {"Jet": ak.zip(own)} if "rntuple" in kind else {f"Jet.{name}": one for name, one in own.items()}
        branches, tree, spec = jets | {"Event.Weight": weight[:, None]}, "Delphes", {}
        nano["Jet_btagDeepFlavB"] = (score > 0.6) * 1.0
    found = selected({"data": write_tree(tmp_path / "a.root", branches, tree, "_" in kind)}, input=spec, chunk_size=400)
    assert found.files[0].source.layout.format == kind.split("_")[0]
    assert_alike(found, selected({"data": write_tree(tmp_path / "nano.root", nano)}, input=BTAG))


def tags_of(found):
    tags = np.zeros(found.files[0].source.entries, int)
    tags[found.files[0].tagged.entry] = found.files[0].tagged.tags
    return tags.tolist()


@pytest.mark.parametrize(
    ("tagger", "keys", "charm", "tau"),
    [
        ("GN2v01", {}, 0.2, 0.01),
        ("GN2v01", {"charm_fraction": 0.5}, 0.5, 0.01),
        ("DL1dv01", {}, 0.018, 0),
        ("New", {"charm_fraction": 0.1, "tau_fraction": 0.3}, 0.1, 0.3),
    ],
)
def test_a_taggers_outputs_on_the_jets_with_its_own_fractions(tagger, keys, charm, tau, events, tmp_path):
    jets = events["three_tag"][0][:600]
    pb, pc, pu, ptau = np.random.default_rng(0).dirichlet([4, 1, 1, 1], (600, 4)).transpose(2, 0, 1)
    own = {"pt": jets[..., 0] * 1000, "eta": jets[..., 1], "phi": jets[..., 2], "m": 0 * pb}
    own |= {f"{tagger}_{name}": one for name, one in {"pb": pb, "pc": pc, "pu": pu, "ptau": ptau}.items()}
    branches = {f"AnalysisJetsAuxDyn.{name}": values.copy() for name, values in own.items()}
    samples = {"data": write_tree(tmp_path / "a.root", branches, "CollectionTree")}
    tags = (np.log(pb / (charm * pc + tau * ptau + (1 - charm - tau) * pu)) > 0.7).sum(axis=1)
    found = selected(samples, input={"btag": {"branch": tagger, "threshold": 0.7} | keys}, blind=False)
    assert tags_of(found) == np.where(tags >= 3, tags, 0).tolist()
    for lacking in ({}, {"charm_fraction": 0.1}) if tagger == "New" else ():
        with pytest.raises(UserError, match="charm_fraction and tau_fraction"):
            selected(samples, input={"btag": {"branch": tagger, "threshold": 0.7} | lacking})


@pytest.mark.slow
def test_real_physlite():
    path, expected = shared("formats/physlite.root"), []
    with uproot.open(path) as file:
        names = [f"AnalysisJetsAuxDyn.{name}" for name in ("pt", "eta", "btaggingLink.m_persIndex")]
        names += [f"BTagging_AntiKt4EMPFlowAuxDyn.DL1dv01_p{flavour}" for flavour in "bcu"]
        for pt, eta, link, b, c, u in zip(*(file["CollectionTree"][n].array().tolist() for n in names), strict=True):
            good = [k for p, e, k in zip(pt, eta, link, strict=True) if p > 20_000 and abs(e) < 2.5]
            count = sum(math.log(b[k] / (0.018 * c[k] + 0.982 * u[k])) > -3 for k in good)
            expected.append(min(count, 4) if count >= 3 and len(good) >= 4 else 0)
    keys = {"selection": {"jet_pt_min": 20}, "negative_weights": "rescale", "blind": False}
    assert tags_of(selected({"data": path}, input={"btag": {"branch": "DL1dv01", "threshold": -3}}, **keys)) == expected
    assert {3, 4} < set(expected)
    with pytest.raises(UserError, match="DL1dv01, GN2v00"):
        selected({"data": path})


@pytest.mark.slow
def test_real_split_objects_in_a_run_and_in_a_users_runner():
    path = str(shared("formats/treemaker.root"))
    names = {key: f"Jets.fCoordinates.f{key.title()}" for key in ("pt", "eta", "phi")}
    keys = {"input": {"branches": names | {"energy": "Jets/Jets.fCoordinates.fE"}}, "selection": {"jet_pt_min": 20}}
    samples = {"three_tag": path, "four_tag": {"files": shared("formats/delphes.root"), "input": {}}}
    keys["blind"] = False
    found = selected(samples, **keys)
    for category, file, tree, pt, eta in [
        (found.three_tag, path, "PreSelection", names["pt"], names["eta"]),
        (found.four_tag, samples["four_tag"]["files"], "Delphes", "Jet.PT", "Jet.Eta"),
    ]:
        with uproot.open(file) as opened:
            good = (opened[tree][pt].array() > 20) & (abs(opened[tree][eta].array()) < 2.5)
        assert category.cutflow["four_jets"] == ak.sum(ak.sum(good, axis=1) >= 4) > 0
    runner = processor.Runner(processor.IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})
    own = runner({"three_tag": [path]}, SelectionProcessor({"samples": samples} | keys), treename="PreSelection")
    assert own["three_tag"]["cutflow"]["three_tag"] == found.three_tag.cutflow


def test_both_picoaods(events, tmp_path):
    jets, weight, tags = mixed(events)
    fired = np.arange(600) % 4 > 0
    older = picoaod(jets, 7 * weight, tags) | {"mcPseudoTagWeight": weight, "passHLT": fired}
    today = nanoaod(jets, weight, tags) | {"HLT": fired}
    older, today = write_tree(tmp_path / "a.root", older), write_tree(tmp_path / "b.root", today)
    found = selected({"data": older})
    assert_alike(found, selected({"data": today}, input=BTAG | {"format": "picoaod"}, filters={"triggers": "HLT"}))
    assert selected({"data": older}, blind=False).three_tag.cutflow["triggers"] == 450
    asked = selected({"data": older}, input={"branches": {"weight": "weight", "trigger": []}}).three_tag
    np.testing.assert_array_equal(asked.weight, 7 * weight[asked.entry])
    assert asked.cutflow["tagged"] == 400


@pytest.mark.slow
@pytest.mark.parametrize("filler", [-999, -1, 0, 9999, np.nan])
def test_padding_is_no_jet(filler, events, pair, tmp_path):
    jets, weight = events["three_tag"]
    padded = np.concatenate([jets, np.full((len(jets), 5, 4), filler, np.float32)], axis=1)
    names = ("pt", "eta", "phi", "energy")
    flat = {f"j{i}_{name}": padded[:, i, k].copy() for i in range(9) for k, name in enumerate(names)}
    spec = {"branches": {name: f"j{{i}}_{name}" for name in names} | {"weight": "w"}}
    path = write_tree(tmp_path / "a.root", flat | {"w": weight})
    found = selected(pair | {"three_tag": {"files": path, "input": spec}})
    assert_alike(found, selected(pair))
    assert set(found.three_tag.n_jets) == {4}


def test_only_a_true_value_fires(events, pair, tmp_path):
    branches = hh4bsim(*(values[:600] for values in events["three_tag"]))
    odd = np.resize([1, 0, -1, 2, np.nan, -999], 600)
    menus = {"a": {"A": odd, "B": np.arange(600) == 1, "ok": np.ones(600)}, "b": {"B": np.ones(600, bool), "ok": odd}}
    paths = [write_tree(tmp_path / f"{name}.root", branches | menu, "Tree") for name, menu in menus.items()]
    samples, keys = {"three_tag": paths, "four_tag": paths[0]}, {"repeated_events": "keep"}
    found = selected(samples, filters={"triggers": ["A", "B"], "flags": "ok"}, chunk_size=250, **keys)
    assert (found.three_tag.cutflow["triggers"], found.three_tag.cutflow["flags"]) == (701, 201)
    assert "400 in A, 400 in ok" in found.told
    assert "1 of the 2 file(s) of three_tag have no trigger A" in found.told
    with pytest.raises(UserError, match=r'b\.root has no branch "A"'):
        selected(samples, filters={"triggers": ["A", "C"]}, skip_bad_files=True)


def test_an_element_that_a_menu_lacks_has_not_fired(events, tmp_path):
    branches = nanoaod(*mixed(events)) | {"menu": ak.Array([[True], [False, True], [True, False]] * 200)}
    found = selected({"data": write_tree(tmp_path / "a.root", branches)}, input=BTAG, filters={"triggers": "menu[1]"})
    assert found.files[0].tagged.entry.tolist() == list(range(1, 600, 3))


def test_a_nan_score_is_the_lowest(events, run, tmp_path):
    nano = nanoaod(*mixed(events))
    score, clean = nano["Jet_btagDeepFlavB"], write_tree(tmp_path / "clean.root", nano)
    nano["Jet_btagDeepFlavB"] = ak.where(score < 0.1, np.nan, score)
    path = write_tree(tmp_path / "a.root", nano)
    assert_alike(selected({"data": path}, input=BTAG), selected({"data": clean}, input=BTAG))
    summary = run({"data": path}, input=BTAG, methods=[], blind=False).summary
    assert summary["nan_scores"] == {"data": 300}
    assert any("300 selected jet(s)" in warning for warning in summary["warnings"])
