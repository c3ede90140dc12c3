"""A plug-in sees the file as awkward would show it, and one that does nothing or harm is named."""

import subprocess
import sys

import awkward as ak
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
import uproot
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from hh4b_coffea import UserError
from hh4b_coffea.background import Events, estimate
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.nanoevents import Provenance, nano_events
from hh4b_coffea.ntuples.parquet import opened_parquet
from tests.support.ntuples import BTAG, QUICK, nanoaod, selected, shared, toy_events, write_config, write_tree

SIZE = 600


@pytest.fixture(scope="module")
def branches():
    return nanoaod(*toy_events("three_tag", SIZE, 0), 3 + (np.arange(SIZE) % 3 == 0))


@pytest.fixture(scope="module")
def file(branches, tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("own") / "events.root", branches)


@pytest.fixture(scope="module")
def jets(branches):
    return ak.zip({name[4:]: values for name, values in branches.items() if name.startswith("Jet_")})


def found_with(file, columns, **keys):
    return selected({"data": file}, input=BTAG, plugins={"columns": columns}, **keys)


def assert_same_jets(found, expected):
    for category in ("three_tag", "four_tag"):
        assert len(getattr(expected, category).jets) > 5
        np.testing.assert_array_equal(getattr(found, category).jets, getattr(expected, category).jets)


@pytest.mark.parametrize("flat", [False, True])
def test_nulls_stay_nulls_and_a_map_is_left_out(jets, flat, tmp_path):
    every_third = np.arange(SIZE) % 3 > 0
    columns = {"good": ak.mask(np.ones(SIZE, bool), every_third), "count": ak.mask(np.arange(SIZE), every_third)}
    padded = ak.pad_none(jets, 8)
    columns |= {f"Jet_{name}": padded[name] for name in jets.fields} if flat else {"Jet": padded}
    table = ak.to_arrow_table(ak.Array(columns | {"whole": np.arange(SIZE)}), extensionarray=False)
    prescales = pyarrow.array([[("HLT", 1)]] * SIZE, pyarrow.map_(pyarrow.string(), pyarrow.int32()))
    pyarrow.parquet.write_table(table.append_column("map", prescales), tmp_path / "a.parquet", row_group_size=100)
    with opened_parquet(str(tmp_path / "a.parquet")) as stored:
        events = nano_events(Catalogue(stored), 150, 420, Provenance("data", "", False, "", ""))
        assert events.good.tolist() == columns["good"][150:420].tolist()
        assert events["count"].tolist() == columns["count"][150:420].tolist()
        assert events.Jet.pt.tolist() == padded.pt[150:420].tolist()
        assert str(events.whole.type) == "270 * int64"


def test_an_rntuples_optionals_stay_missing(jets, tmp_path):
    good = ak.mask(np.ones(SIZE, bool), np.arange(SIZE) % 3 > 0)
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mkrntuple("Events", {"good": good, "Jet": jets})
    with uproot.open(tmp_path / "a.root") as file:
        events = nano_events(Catalogue(file["Events"]), 151, 420, Provenance("data", "", False, "", ""))
        assert events.good.tolist() == good[151:420].tolist()


def test_check_lists_the_columns_that_nothing_reads(file, tmp_path, capsys):
    (tmp_path / "own.py").write_text("def columns(e):\n    return {'Jet_pt': e.Jet.pt, 'spare': e.Jet.eta}\n")
    keys = {"samples": {"data": file}, "input": BTAG, "plugins": {"columns": "own.py:columns"}, "methods": []}
    assert main(["check", str(write_config(tmp_path / "c.yaml", **keys))]) == 0
    assert "names these columns of plugins.columns (own.py:columns): spare." in capsys.readouterr().out


def test_padded_jets_can_be_corrected(jets, file, tmp_path):
    def corrected(events):
        return {"Jet_pt": np.float32(1.02) * events.Jet.pt}

    ak.to_parquet(ak.Array({"Jet": ak.pad_none(jets, 8)}), tmp_path / "a.parquet")
    assert_same_jets(found_with(tmp_path / "a.parquet", corrected), found_with(file, corrected))


@pytest.mark.parametrize("name", ["skim", "skim/**/*.parquet", "skim/*"])
def test_a_parquet_dataset_is_read_without_its_side_files(name, jets, file, tmp_path):
    table = ak.to_arrow_table(ak.Array({"Jet": jets, "era": np.arange(SIZE) % 2}), extensionarray=False)
    pyarrow.parquet.write_to_dataset(table, tmp_path / "skim", partition_cols=["era"])
    pyarrow.parquet.write_metadata(table.schema, tmp_path / "skim" / "_common_metadata")
    (tmp_path / "skim" / "_SUCCESS").touch()
    found = selected({"data": tmp_path / name}, input=BTAG)
    assert len(found.files) == 2
    assert_same_jets(found, selected({"data": file}, input=BTAG))


def test_a_parquet_page_that_fails_its_checksum_is_refused(branches, tmp_path):
    path = tmp_path / "a.parquet"
    table = ak.to_arrow_table(ak.Array(branches), extensionarray=False)
    pyarrow.parquet.write_table(table, path, write_page_checksum=True, compression="none", use_dictionary=False)
    first_pt = ak.to_numpy(branches["Jet_pt"][5, :2]).tobytes()
    path.write_bytes(path.read_bytes().replace(first_pt, np.float32([77, 66]).tobytes(), 1))
    with pytest.raises(UserError, match="checksum"):
        selected({"data": path}, input=BTAG)


def sorted_jets(events):
    corrected = ak.with_field(events.Jet, np.float32(1.02) * events.Jet.pt, "pt")
    return corrected[ak.argsort(corrected.pt, ascending=False)]


def test_sorted_jets_may_be_returned_whole(file):
    whole = found_with(file, lambda events: {"Jet": sorted_jets(events)})
    assert_same_jets(whole, found_with(file, lambda events: {"Jet_pt": np.float32(1.02) * events.Jet.pt}))
    assert whole.warnings == selected({"data": file}, input=BTAG).warnings


@pytest.mark.parametrize("fields", [["pt"], ["pt", "eta", "phi", "mass"]])
def test_but_not_in_part(file, fields):
    with pytest.raises(UserError, match=r"another order.*Jet_btagDeepFlavB.*plugins\.columns"):
        found_with(file, lambda events: {f"Jet_{name}": sorted_jets(events)[name] for name in fields})


def test_turned_jets_are_in_the_same_order(file):
    turned = found_with(file, lambda events: {"Jet_phi": events.Jet.phi + np.pi, "Jet_eta": -events.Jet.eta})
    assert turned.four_tag.cutflow == selected({"data": file}, input=BTAG).four_tag.cutflow


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (["Jet_Pt", "Jet_mass"], '"Jet_Pt", which does nothing: the branch is "Jet_pt"'),
        (["Jet_pt_corrected"], "no key of the config names any of its columns, Jet_pt_corrected"),
        (["Jet_pt", "Jet_pt_jesUp"], None),
    ],
)
def test_a_correction_that_does_nothing_is_named(file, names, warning):
    found = found_with(file, lambda events: dict.fromkeys(names, events.Jet.pt))
    told = [line for line in found.warnings if "does nothing" in line]
    assert [warning in line for line in told] == ([True] if warning else [])


def test_an_edit_to_a_module_in_another_folder_changes_the_fingerprint(tmp_path, monkeypatch, pair):
    for folder in ("analysis", "common"):
        (tmp_path / folder).mkdir()
    (tmp_path / "analysis" / "own.py").write_text("def columns(events):\n    import group_corrections\n    return {}\n")
    (tmp_path / "common" / "group_corrections.py").write_text("import group_constants\n")
    monkeypatch.syspath_prepend(tmp_path / "common")

    def fingerprint(scale):
        (tmp_path / "common" / "group_constants.py").write_text(f"SCALE = {scale}\n")
        config, _ = load_config({"samples": pair, "plugins": {"columns": f"{tmp_path}/analysis/own.py:columns"}})
        config.plugins.columns.require()
        return config.plugins.columns.fingerprint

    assert fingerprint(1.0) == fingerprint(1.0) != fingerprint(1.2)


def in_torch(last_layer):
    from torch import nn

    layers = {"sigmoid": [nn.Linear(8, 1), nn.Sigmoid(), nn.Flatten(0)], "softmax": [nn.Linear(8, 2), nn.Softmax(1)]}
    return lambda: nn.Sequential(nn.LazyLinear(8), nn.SiLU(), *layers[last_layer])


def in_a_search():
    inner = make_pipeline(StandardScaler(), make_pipeline(SplineTransformer(), LogisticRegression()))
    return GridSearchCV(inner, {"pipeline__logisticregression__C": [1, 2]}, cv=2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sigmoid", "softmax", "search"])
def test_any_usual_classifier_learns_a_weighted_ratio(kind):
    rng = np.random.default_rng(0)
    control, drawn, target = (Events(values={"x": rng.normal(size=4000)}) for _ in range(3))
    four_tag = Events(values=drawn.values, weight=expit(2 * drawn.values["x"]))
    classifier = in_a_search if kind == "search" else in_torch(kind)
    weight = estimate(control, four_tag, target, "fvt", network={"folds": 2}, classifier=classifier)["fvt"].target
    true_mean = np.average(target.values["x"], weights=expit(2 * target.values["x"]))
    assert np.average(target.values["x"], weights=weight) == pytest.approx(true_mean, abs=0.08)


def test_logits_that_pass_for_probabilities_are_refused():
    class GivesLogits(LogisticRegression):
        def predict_proba(self, rows):
            return np.outer(self.decision_function(rows), [-1, 1])

    control, four_tag = (Events(values={"x": np.random.default_rng(mean).normal(mean, 1, 300)}) for mean in (0, 1))
    with pytest.raises(UserError, match="not from 0 to 1"):
        estimate(control, four_tag, control, "fvt", classifier=GivesLogits())


@pytest.mark.parametrize("factor", [1e40, 1e-6])
def test_a_method_with_absurd_weights_is_refused(run, pair, factor):
    def method(problem):
        return problem.control.weight, factor * problem.target.weight

    with pytest.raises(UserError, match=r"plugins\.methods\.mine.*times those of plain ABCD"):
        run(pair, plugins={"methods": {"mine": method}}, methods=["mine"])


@pytest.mark.slow
def test_a_plugin_that_kills_its_worker_is_named(file, tmp_path):
    code = "import os\ndef columns(events):\n    return {} if len(events) == 500 else os._exit(1)\n"
    (tmp_path / "own.py").write_text(code)
    keys = {"samples": {"data": file}, "input": BTAG, "plugins": {"columns": "own.py:columns"}, "chunk_size": 300}
    command = ["run", write_config(tmp_path / "c.yaml", **keys), "--out", tmp_path / "out", "--workers", "2"]
    done = subprocess.run([sys.executable, "-m", "hh4b_coffea", *command], capture_output=True, text=True)
    assert done.returncode == 1
    assert "your own code has ended it: plugins.columns (own.py:columns)" in done.stderr


@pytest.mark.parametrize(("scale", "status"), [(40, 2), (0.3, 0)])
def test_check_refuses_a_background_that_exceeds_large_data(scale, status, file, tmp_path, capsys, monkeypatch):
    """Only a part of each file is tried, and a smaller part of the data."""
    monkeypatch.setattr("hh4b_coffea.selection.trial.WHOLE", 500)
    monkeypatch.setattr("hh4b_coffea.selection.trial.ENTRIES", 400)
    data = write_tree(
        tmp_path / "data.root", nanoaod(*toy_events("three_tag", 3000, 1), 3 + (np.arange(3000) % 3 == 0))
    )
    samples = {"data": data, "ttbar": {"files": file, "scale": 5 * scale}}
    assert main(["check", str(write_config(tmp_path / "c.yaml", samples=samples, input=BTAG, **QUICK))]) == status
    assert ("ttbar makes the simulated backgrounds about" in capsys.readouterr().err) == bool(status)


@pytest.mark.slow
def test_the_whole_collection_of_real_nanoaod(pair):
    def ht(events):
        return ak.sum(events.Jet.pt if events.metadata["simulated"] else events.jetPt, axis=1)

    def selected_with(columns):
        signal = {"files": shared("formats/nano_tt_v12.root"), "input": BTAG}
        plugins = {"columns": columns, "variables": lambda event: {"ht": ht(event.events)}}
        return selected(
            pair | {"signal": signal}, plugins=plugins, selection={"jet_pt_min": 20}
        ).signal_three_tag.cutflow

    def reversed_jets(events):
        return {"Jet": events.Jet[:, ::-1]} if events.metadata["simulated"] else {}

    assert selected_with(reversed_jets) == selected_with(lambda events: {})
