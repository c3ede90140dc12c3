"""A user's own columns, variables and cuts, and Parquet inputs."""

import json
import shutil
import zlib

import awkward as ak
import numpy as np
import pyarrow.parquet
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

import hh4b_coffea
from hh4b_coffea import UserError
from hh4b_coffea.cli import main
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.nanoevents import Provenance, nano_events
from tests.support.ntuples import BTAG, friends, nanoaod, selected, shared, toy_events, write_config, write_tree

ORIGIN = Provenance("data", "", False, "", "")


@pytest.fixture(scope="module")
def branches():
    jets, weight = toy_events("three_tag", 900, 0)
    made = nanoaod(jets, weight, 3 + (np.arange(900) % 3 == 0))
    muons = ak.unflatten(np.full(90, np.float32(20)), (np.arange(900) % 10 == 0).astype(int))
    return made | {"Muon_pt": muons, "Jet_up": made["Jet_pt"] * np.float32(1.1), "number": np.arange(900)}


@pytest.fixture(scope="module")
def file(branches, tmp_path_factory):
    return write_tree(tmp_path_factory.mktemp("own") / "events.root", branches)


def ht(event):
    return {"ht": ak.sum(event.candidates.pt, axis=1)}


def assert_same_events(found, expected):
    for category in ("three_tag", "four_tag"):
        one, other = getattr(found, category), getattr(expected, category)
        assert len(one.entry)
        assert one.cutflow == other.cutflow
        for column in ("entry", "jets", "others", "weight"):
            np.testing.assert_array_equal(getattr(one, column), getattr(other, column))


def test_columns_do_what_branches_in_the_file_would(branches, file, tmp_path, monkeypatch):
    def calibrate(events):
        assert events.metadata.items() >= {"sample": "data", "year": "2018", "simulated": False}.items()
        return {
            "Jet_pt": events.Jet.pt * np.float32(1.05),
            "no_leptons": ak.num(events.Muon) == 0,
            "sf": events.number / 900,
        }

    made = {
        "Jet_pt": branches["Jet_pt"] * np.float32(1.05),
        "no_leptons": np.arange(900) % 10 > 0,
        "sf": np.arange(900) / 900,
    }
    keys = {"input": BTAG | {"branches": {"weight": "sf"}}, "filters": {"flags": "no_leptons"}, "years": {2018: None}}
    keys["histograms"] = {"second": {"branch": "Jet_pt[1]", "range": [0, 400]}}
    expected = selected({"data": write_tree(tmp_path / "made.root", branches | made)}, **keys)
    read, reader = set(), Catalogue.read
    monkeypatch.setattr(Catalogue, "read", lambda self, name, *span: read.add(name) or reader(self, name, *span))
    found = selected({"data": file}, plugins={"columns": calibrate}, chunk_size=250, **keys)
    assert_same_events(found, expected)
    np.testing.assert_array_equal(found.three_tag.values["second"], expected.three_tag.values["second"])
    assert {"Muon_pt", "number"} <= read
    assert "Jet_up" not in read


@pytest.mark.slow
def test_variables_follow_the_jets_and_never_see_a_blinded_event(file, tmp_path):
    seen = []

    def variables(event):
        if event.events.metadata["sample"] == "data":
            seen.extend(event.events.number.tolist())
        jets = event.events.Jet
        from_jets = ak.sum(jets.pt[(jets.pt > 40) & (abs(jets.eta) < 2.5)], axis=1)
        whole = ak.sum(event.candidates.pt, axis=1) + ak.sum(event.others.pt, axis=1)
        return {
            "whole": whole,
            "from_jets": from_jets,
            "lead": event.lead.mass,
            "subl": event.subl.mass,
            "own": event.events.twice_it,
        }

    plugins = {"variables": variables, "columns": lambda events: {"twice_it": 2 * events.number}}
    keys = {"input": BTAG, "systematics": {"jes": {"jet_pt": {"up": "Jet_up", "down": "Jet_pt"}}}}
    found = selected({"data": file, "signal": file}, plugins=plugins, **keys)
    for sample in (found.three_tag, found.signal, found.signal.varied["jes"][0]):
        for own, known in (("whole", "from_jets"), ("lead", "m_lead"), ("subl", "m_subl")):
            np.testing.assert_allclose(sample.values[own], sample.values[known], rtol=1e-5)
        np.testing.assert_array_equal(sample.values["own"], 2 * sample.entry)
    assert found.signal.in_sr.any()
    assert not set(found.signal.entry[found.signal.in_sr]) & set(seen)
    assert not [warning for warning in found.warnings if "cannot move" in warning]


@pytest.mark.slow
@pytest.mark.parametrize("blind", [True, False])
def test_cuts_are_counted_in_their_order_and_repeats_once(file, tmp_path, blind):
    keys = {"input": BTAG, "blind": blind, "plugins": {"variables": ht}}
    cuts = {"ht": {"min": 300}, "number": {"min": 100, "max": 800}, "n_jets": {"max": 5}}
    whole = selected({"data": file}, **keys).three_tag.plane
    passes = np.logical_and.accumulate(
        [whole.values["ht"] >= 300, (whole.entry >= 100) & (whole.entry < 800), whole.n_jets < 5]
    )
    twice = [file, shutil.copy(file, tmp_path / "again.root")]
    found = selected({"data": twice}, selection={"cuts": cuts}, chunk_size=170, **keys)
    assert list(found.three_tag.cutflow.items())[-6:-2] == [
        ("paired", len(whole.entry)),
        *zip(cuts, passes.sum(axis=1), strict=True),
    ]
    assert found.three_tag.cutflow["SR"] == (passes[-1] & whole.in_sr).sum() == found.three_tag.in_sr.sum() > 0
    assert (found.four_tag.cutflow["ht"] is None) == blind


def test_a_variable_is_histogrammed_fitted_seen_and_written(run, full_config):
    def variables(event):
        return ht(event) | {"central": ak.sum(abs(event.candidates.eta) < 1, axis=1)}

    fit = {"variable": "ht", "bins": 3, "categories": {"few": {"central": {"max": 2}}, "rest": None}}
    keys = {"network": full_config["network"] | {"variables": ["ht"]}, "svb": {"variables": ["central"]}, "fit": fit}
    result = run(
        full_config["samples"],
        plugins={"variables": variables},
        methods=["fvt"],
        selection={"cuts": {"ht": {"min": 200}}},
        **keys,
    )
    stored, summary = friends(result, "three_tag"), result.summary
    in_sr = stored["region"] == 1
    assert summary["variables"]["central"]["edges"] == [-0.5, 0.5, 1.5, 2.5, 3.5, 4.5]
    histogram = result.histograms["ht"]["fvt", "SR", :]
    np.testing.assert_allclose(
        histogram.values(),
        np.histogram(stored["ht"][in_sr], histogram.axes[0].edges, weights=stored["w_fvt"][in_sr])[0],
    )
    assert (summary["fit"]["fvt"]["variable"], len(summary["fit"]["fvt"]["channels"])) == ("ht", 2)
    assert "Cut on ht" in (result.path / "report.html").read_text()

    sample = selected(
        full_config["samples"], plugins={"variables": variables}, selection={"cuts": {"ht": {"min": 200}}}
    ).three_tag
    for name in ("fvt", "svb"):
        model = hh4b_coffea.StoredClassifier(result.path / "models" / f"{name}.npz")
        np.testing.assert_allclose(
            model.score(sample.jets, sample.in_cr, values=sample.values), stored[name][sample.entry]
        )
        assert np.corrcoef(model.score(sample.jets), stored[name][sample.entry])[0, 1] > 0.3
        with pytest.raises(ValueError, match="give that in values"):
            model.score(sample.jets, values={})


@pytest.mark.slow
def test_plugins_in_ones_own_runner(file):
    config = {"samples": {"data": file}, "input": BTAG, "selection": {"cuts": {"ht": {"min": 300}}}}
    config["plugins"] = {
        "columns": lambda events: {"Jet_pt": 1.05 * events.Jet.pt},
        "variables": ht,
        "svb": "gone.py:svb",
    }
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, chunksize=400, metadata_cache={})
    found = runner({"data": [str(file)]}, hh4b_coffea.SelectionProcessor(config), treename="Events")["data"]["events"]
    del config["plugins"]["svb"]
    expected = selected(config.pop("samples"), **config).three_tag
    np.testing.assert_array_equal(np.sort(found["ht"].value[found["tags"].value == 3]), np.sort(expected.values["ht"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "function", "message"),
    [
        ("columns", lambda events: {"x": np.ones(3)}, '"x" in a wrong shape: 3 entries for 500 events'),
        ("columns", lambda events: {"x": events.Jet.pt * np.nan}, '"x" with NaN'),
        ("columns", lambda events: {"x": ak.firsts(events.Muon.pt)}, "missing values"),
        ("columns", lambda events: {"x": ak.zip({"a": events.number})}, "as records"),
        ("columns", lambda events: {"x": ["a"] * len(events)}, "as text"),
        ("columns", lambda events: events.Jet.pt, "must return a dict"),
        ("columns", lambda events: {"Jet_pt": events.Jet.pt[:, :4]}, "different numbers of jets"),
        ("columns", lambda events: {"genWeight": -events.genWeight}, "negative weight"),
        ("columns", lambda events: {"x": events.number} if len(events) == 500 else {}, "for some chunks"),
        ("columns", lambda events: events.Tau, "AttributeError"),
        ("variables", lambda event: {"x": event.candidates.pt}, "not one number for each event"),
        ("variables", lambda event: {"x": 1.0}, "wrong shape"),
        ("variables", lambda event: {"m_hh": event.lead.mass}, "that name is taken"),
        ("variables", lambda event: {"../x": event.lead.mass}, "cannot be named so"),
    ],
)
def test_what_cannot_be_used_is_refused_by_the_plugins_name(file, kind, function, message):
    with pytest.raises(UserError, match=message) as caught:
        selected({"data": file}, input=BTAG, plugins={kind: function}, skip_bad_files=True)
    assert f"plugins.{kind} (" in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"selection": {"cuts": {"hh": {"min": 1}}}},
        {"fit": {"variable": "hh"}},
        {"histograms": {"hh": {"bins": 3}}},
        {"svb": {"variables": "hh"}},
    ],
)
def test_a_name_that_nothing_gives_is_refused(file, keys):
    with pytest.raises(UserError, match='names "hh", which is no variable'):
        selected({"data": file}, input=BTAG, plugins={"variables": ht}, **keys)
    with pytest.raises(UserError, match="hh"):
        selected({"data": file}, input=BTAG, **keys)


def test_an_exception_shows_the_users_frames_with_the_sample_and_file(file, tmp_path, capsys):
    (tmp_path / "analysis.py").write_text("import tools\n\ndef variables(event):\n    return tools.broken(event)\n")
    (tmp_path / "tools.py").write_text("def broken(event):\n    return event.lead.colour\n")
    config = write_config(
        tmp_path / "c.yaml", samples={"data": file}, input=BTAG, plugins={"variables": "analysis.py:variables"}
    )
    assert main(["run", str(config), "--out", str(tmp_path / "out"), "--executor", "iterative"]) == 2
    message = capsys.readouterr().err.partition("hh4b: error: ")[2]
    assert message.startswith(f"data: {file} plugins.variables (analysis.py:variables) failed")
    assert message.count('File "') == 2
    assert all(part in message for part in ('tools.py", line 2', "return event.lead.colour", "AttributeError"))
    assert not (tmp_path / "__pycache__").exists()


def nested(branches):
    def collection(prefix):
        return ak.zip({name.removeprefix(prefix): one for name, one in branches.items() if name.startswith(prefix)})

    flat = {"genWeight": branches["genWeight"], "entry_number": branches["number"]}
    return ak.Array(
        {"Jet": collection("Jet_"), "Muon": collection("Muon_"), "HLT": ak.zip({"any_jet": np.ones(900, bool)})} | flat
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["flat", "nested", "optional"])
def test_parquet_gives_what_root_does(branches, file, tmp_path, form):
    path = tmp_path / "events [1].parquet"
    table = ak.to_arrow_table(
        ak.Array(branches) if form == "flat" else nested(branches), extensionarray=form == "nested"
    )
    if form == "nested":
        ak.to_parquet(nested(branches), tmp_path / "plain.parquet", row_group_size=200)
        (tmp_path / "plain.parquet").rename(path)
    else:  # As pandas would write it, with every level nullable.
        pyarrow.parquet.write_table(
            table if form == "flat" else pyarrow.Table.from_pylist(table.to_pylist()), path, row_group_size=200
        )

    def columns(events):
        if "entry_number" in events.fields:
            assert ak.all(events.HLT.any_jet & (events.entry_number >= 0))
        return {"clean": ak.num(events.Muon) == 0, "Jet_pt": 2 * events.Jet.pt - events.Jet.pt}

    for keys in ({}, {"plugins": {"columns": columns}, "filters": {"flags": "clean"}}):
        expected = selected({"data": file}, input=BTAG, **keys)
        assert_same_events(selected({"data": path}, input=BTAG, chunk_size=270, **keys), expected)


def test_a_parquet_file_gets_a_friend_tree_and_clear_errors(branches, run, tmp_path):
    ak.to_parquet(nested(branches), path := tmp_path / "events.parquet")
    result = run({"data": path}, input=BTAG, methods=[])
    assert len(friends(result, "data")["region"]) == 900
    assert json.loads((result.path / "summary.json").read_text())["formats"]["data"] == ["nanoaod"]
    with pytest.raises(UserError, match=r"Set samples\.signal\.sum_of_weights"):
        selected({"data": path, "signal": {"files": path, "cross_section": 1}}, input=BTAG, luminosity=1)
    (cut := tmp_path / "cut.parquet").write_bytes(path.read_bytes()[:-100])
    with pytest.raises(UserError, match=r"cut\.parquet cannot be read as a Parquet file"):
        selected({"data": cut}, input=BTAG)
    assert len(selected({"data": [path, cut]}, input=BTAG, skip_bad_files=True).skipped) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tree", "schema", "look"),
    [
        ("nano_tt_v12", "Events", "NanoAODSchema", lambda events: events.Jet.matched_gen.pt),
        ("physlite", "CollectionTree", "PHYSLITESchema", lambda events: events.Jets.pt),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_real_files_look_as_they_do_in_coffea(name, tree, schema, look):
    from coffea import nanoevents

    path, rows = shared(f"formats/{name}.root"), np.array([1, 4, 5])
    theirs = nanoevents.NanoEventsFactory.from_root({path: tree}, schemaclass=getattr(nanoevents, schema)).events()
    with uproot.open(path) as file:
        ours = nano_events(Catalogue(file[tree]), 2, 10, ORIGIN, rows)
        assert look(ours).tolist() == look(theirs)[2 + rows].tolist()
        assert ours.metadata["sample"] == "data"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tree", "field", "branch"),
    [("nano_dy_rntuple", "Events", "pt", "Jet_pt"), ("delphes", "Delphes", "PT", "Jet.PT")],
)
def test_files_that_coffea_opens_slowly_or_not_at_all(name, tree, field, branch):
    with uproot.open(shared(f"formats/{name}.root")) as file:
        branches = Catalogue(file[tree])
        assert nano_events(branches, 2, 10, ORIGIN).Jet[field].tolist() == branches.read(branch, 2, 10).tolist()


def test_a_damaged_branch_that_a_plugin_reads_is_the_files_fault(file, monkeypatch):
    def damaged(self, name, *span):
        return reader(self, name, *span) if name != "number" else zlib.decompress(b"broken")

    reader = Catalogue.read
    monkeypatch.setattr(Catalogue, "read", damaged)
    with pytest.raises(UserError, match=r"no file can be read; \S+ cannot be read as a ROOT"):
        selected(
            {"data": file},
            input=BTAG,
            plugins={"columns": lambda events: {"x": events.number + 1}},
            skip_bad_files=True,
        )
