"""Nothing that a blind command writes or prints depends on the hidden events, or lets them be counted."""

import json
import re
import shutil

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

import hh4b_coffea
from hh4b_coffea.cli import main
from hh4b_coffea.selection import trial
from tests.support.ntuples import BTAG, QUICK, friends, hh4bsim, nanoaod, selected, toy_events, write_config, write_tree

THREE_TAG, FOUR_TAG = 4700, 1900
COMMON = {"input": BTAG, "filters": {"triggers": ["HLT_A", "HLT_B"]}}


def data_branches():
    """Data over the mass plane, with failed triggers, undecided ones, NaN scores, untagged events and repeats."""
    rng = np.random.default_rng(0)
    jets = np.concatenate([toy_events("three_tag", THREE_TAG, 0)[0], toy_events("four_tag", FOUR_TAG, 1)[0]])
    size = len(jets)
    jets[..., 0] *= np.where(rng.random(size) < 0.3, rng.uniform(0.8, 1.3, size), 1)[:, None]
    branches = nanoaod(jets, np.ones(size, np.float32), np.repeat([3, 4], [THREE_TAG, FOUR_TAG]))
    score = branches["Jet_btagDeepFlavB"] * np.where(rng.random(size) < 0.05, np.float32(0.7), np.float32(1))
    branches["Jet_btagDeepFlavB"] = ak.where((score < 0.1) & (rng.random(size) < 0.1), np.nan, score)
    branches["HLT_A"] = rng.choice([1, 0, -1], size, p=[0.8, 0.1, 0.1])
    branches["HLT_B"] = rng.random(size) < 0.5
    order = rng.permutation(np.r_[0:size, 0:size:20])
    return {name: values[order] for name, values in branches.items()}


class Data:
    """One file of data, which can be written with any of its entries. ``in_sr`` are its four-tag SR entries."""

    def __init__(self, folder):
        self.folder = folder
        self.branches = data_branches()
        self.size = len(self.branches["HLT_A"])
        self.path = folder / "data.root"
        self.write(np.ones(self.size, bool))
        found = selected({"data": self.path}, blind=False, repeated_events="keep", **COMMON).four_tag
        self.in_sr = np.isin(np.arange(self.size), found.entry[found.in_sr])
        signal = nanoaod(*toy_events("signal", 1500, 2), 4) | dict.fromkeys(["HLT_A", "HLT_B"], np.ones(1500, bool))
        self.signal = {"files": write_tree(folder / "signal.root", signal), "scale": 0.02}

    def write(self, kept):
        write_tree(self.path, {name: values[kept] for name, values in self.branches.items()})

    def samples(self, split):
        return {"three_tag": self.path, "four_tag": self.path} if split else {"data": self.path}

    def config(self, **keys):
        fit = {"bins": 4, "min_effective_events": 10}
        analysis = {"samples": {"data": self.path, "signal": self.signal}, "methods": ["fvt"], "fit": fit}
        return QUICK | COMMON | analysis | {"uncertainty": {"replicas": 0, "extrapolation": False}} | keys


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return Data(tmp_path_factory.mktemp("blinding"))


def without_length_or_times(text, length):
    text = re.sub(rf"(?<![\d.]){length // 1000}\D?{length % 1000:03}\b", "LENGTH", text)
    text = re.sub(r"done in [\d.]+ s|<p>Seconds: .*|expect about .*|  \S+: \d+ of \d+.*\n", "", text)
    return re.sub(r'"seconds": \{[^}]*\}', "", text)


def root_contents(path, kept, of_data):
    """Of a friend tree of the data, only the ``kept`` entries. Any other must be as empty as an unselected one."""
    contents = {}
    with uproot.open(path) as file:
        for name, histogram in file.items(cycle=False, filter_classname="TH*"):
            contents[name] = histogram.values(flow=True).tobytes() + histogram.variances(flow=True).tobytes()
        for name, values in file["weights"].arrays(library="np").items() if "weights" in file else ():
            if of_data:
                assert (values[~kept] == (-1 if name == "fit_bin" else 0)).all(), name
            contents[name] = (values[kept] if of_data else values).tobytes()
    return contents


def array_contents(path, kept):
    """A stored selection of the data names entries, which move up as others are taken out."""
    with np.load(path) as file:
        arrays = {name: file[name] for name in file if name != "key"}
    outline = arrays.pop("outline", np.zeros(0)).tobytes().decode()
    if f'"read", {len(kept)}' in outline:
        for name in re.findall(r'"entry", \["array", "(\w+)"\]', outline):
            assert kept[arrays[name]].all()
            arrays[name] = np.cumsum(kept)[arrays[name]]
    return {name: values.tobytes() for name, values in arrays.items()}, without_length_or_times(outline, len(kept))


def folder_contents(folder, kept):
    """Every file, the stored stages too. ``kept`` marks the data's entries that are not hidden."""
    contents = {}
    for path in sorted(folder.rglob("*.*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".root":
            contents[name] = root_contents(path, kept, of_data=path.name == "data.root")
        elif path.suffix == ".npz":
            contents[name] = array_contents(path, kept)
        elif path.suffix in (".png", ".pdf"):
            contents[name] = path.read_bytes()
        elif path.is_file():
            contents[name] = without_length_or_times(path.read_text(), len(kept))
    return contents


@pytest.fixture
def assert_unchanged(data, tmp_path, capsys, monkeypatch, no_plots):
    """Runs the commands on the data with and without the hidden entries. Returns what they gave with them."""
    work = tmp_path / "work"

    def outputs(config, commands, kept):
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        monkeypatch.chdir(work)
        write_config(work / "c.yaml", **config)
        for command in commands:
            assert main(command.split()) == 0, capsys.readouterr()
        return folder_contents(work, kept) | {
            "printed": without_length_or_times("".join(capsys.readouterr()), len(kept))
        }

    def assert_unchanged(config, commands, hidden=data.in_sr):
        assert hidden.sum() > 50
        data.write(~hidden)
        without = outputs(config, commands, np.ones((~hidden).sum(), bool))
        data.write(np.ones(data.size, bool))
        whole = outputs(config, commands, ~hidden)
        assert whole.keys() == without.keys()
        for name, content in whole.items():
            assert content == without[name], name
        return whole

    return assert_unchanged


HERE = "--executor iterative --workers 1"


@pytest.mark.slow
def test_no_command_changes_without_the_hidden_events(data, assert_unchanged):
    commands = [
        "check c.yaml --workers 1",
        f"run c.yaml --out results {HERE}",
        "hepdata results --out submission",
        f"tune c.yaml --out tuned --radius 0.5 --knn-radius 1 --k 5 {HERE}",
        f"coverage c.yaml --out covered --analyses 1 {HERE}",
    ]
    found = assert_unchanged(data.config(), commands)
    assert {"results/figures.root", "submission/submission.yaml", "covered/coverage.json"} < found.keys()
    assert any(name.startswith("results/.hh4b/stages/selection/") for name in found)
    for words in ("are repeats", "score of NaN", "some in HLT_A"):
        assert words in found["printed"]


@pytest.mark.slow
def test_nor_does_a_run_that_opens_bins(data, assert_unchanged, tmp_path):
    config = data.config(blind="partial", repeated_events="keep")
    data.write(np.ones(data.size, bool))
    branches = friends(hh4b_coffea.run(config, tmp_path / "first", executor="iterative", quiet=True), "data")
    opened = data.in_sr & (branches["region"] == 1)
    assert set(branches["tags"][opened]) == {4}
    assert_unchanged(config, [f"run c.yaml --out results {HERE}"], data.in_sr & ~opened)


@pytest.mark.slow
def test_nor_does_a_three_tag_file_that_holds_four_tag_events(data, assert_unchanged):
    config = data.config(samples=data.samples(split=True), methods=[])
    assert_unchanged(config, ["check c.yaml --workers 1", f"run c.yaml --out results {HERE}"])


@pytest.mark.slow
@pytest.mark.parametrize("split", [False, True])
def test_check_tries_the_same_events_of_a_large_sample(split, data, assert_unchanged, monkeypatch):
    monkeypatch.setattr(trial, "ENTRIES", 2000)
    monkeypatch.setattr(trial, "WHOLE", 3000)
    config = data.config(samples=data.samples(split) | {"signal": data.signal}, blind="partial")
    printed = assert_unchanged(config, ["check c.yaml --workers 1"])["printed"]
    tried = int(re.search(r"three_tag: tagged ([\d,]+), paired", printed)[1].replace(",", ""))
    assert 1000 < tried < 1600  # Two in three of the 2,000 entries.
    assert "four_tag: read" not in printed
    assert re.search(r"four_tag: CR \d+; the SR is blind", printed)


def test_a_users_runner_gives_the_same_without_the_hidden_events(data):
    def output(kept):
        data.write(kept)
        runner = processor.Runner(
            processor.IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={}, chunksize=2500
        )
        selection = hh4b_coffea.SelectionProcessor(COMMON | {"samples": {"data": data.path}})
        return runner({"data": [str(data.path)]}, selection, treename="Events")["data"]

    whole, without = output(np.ones(data.size, bool)), output(~data.in_sr)
    assert {step for step, count in whole["cutflow"]["four_tag"].items() if not np.isnan(count)} == {"read", "CR"}
    for category, cutflow in whole["cutflow"].items():
        np.testing.assert_equal(cutflow | {"read": 0}, without["cutflow"][category] | {"read": 0})
    orders = [np.argsort(found["events"]["entry"].value) for found in (whole, without)]
    for name in whole["events"].keys() - {"entry"}:
        np.testing.assert_array_equal(whole["events"][name].value[orders[0]], without["events"][name].value[orders[1]])


def numbers_in(value):
    if isinstance(value, dict | list):
        return [
            number for item in (value.values() if isinstance(value, dict) else value) for number in numbers_in(item)
        ]
    return [value] if isinstance(value, int | float) else []


@pytest.mark.parametrize("split", [False, True])
def test_no_output_counts_the_other_events_of_a_skim(split, data, run, tmp_path):
    """Every entry is tagged, paired and in the sideband, so a count of the rest would leave the hidden number."""
    data.write(np.ones(data.size, bool))
    seen = friends(run({"data": data.path}, "seen", blind=False, methods=[], **COMMON), "data")
    kept = (seen["sideband"] == 1) | (seen["region"] == 1)
    tags, region = seen["tags"][kept], seen["region"][kept]
    files = {"three_tag": tags == 3, "four_tag": tags == 4} if split else {"data": tags > 0}
    skim = {name: values[kept] for name, values in data.branches.items()}
    samples = {
        sample: write_tree(tmp_path / f"{sample}.root", {name: values[rows] for name, values in skim.items()})
        for sample, rows in files.items()
    }
    result = run(samples, methods="fvt", uncertainty={"replicas": 0, "extrapolation": False}, **COMMON)
    in_sr, in_cr, outside = (((tags == 4) & (region == code)).sum() for code in (1, 2, 0))
    assert outside > 100

    name = list(files)[-1]
    tree = friends(result, name)
    unshown = ((tags == 4) & (region != 2))[files[name]]
    assert not any(values[unshown].any() for values in tree.values())
    with uproot.open(result.path / "figures.root") as figures:
        assert figures["mass_plane/four_tag"].values(flow=True).sum() == in_cr
    telling = {in_sr, outside, in_cr + outside, in_sr + in_cr + outside, len(tags) - in_sr} - {files[name].sum()}
    assert not telling & set(numbers_in(result.summary | {"config": None, "variables": None}))
    assert result.summary["cutflow"]["three_tag"]["paired"] == (tags == 3).sum()
    # The exact loss of a constant would give the ratio of the two tag counts in the sideband.
    with np.load(result.path / "models" / "fvt.npz") as model:
        losses = [result.summary["training"]["fvt"]["constant_loss"], model["baseline"], model["four_jets.baseline"]]
    assert all(loss == np.round(loss, 1) for loss in losses)


def test_a_filter_that_nothing_passes_still_shows(data, tmp_path):
    path = write_tree(tmp_path / "a.root", data.branches | {"ok": np.zeros(data.size, bool)})
    cutflow = selected({"data": path}, input=BTAG, filters={"triggers": "HLT_B", "flags": "ok"}).three_tag.cutflow
    assert [cutflow[step] for step in ("read", "triggers", "flags", "tagged")] == [data.size, None, 0, 0]


def test_a_bad_weight_in_a_hidden_event_waits_for_the_unblinding(data, tmp_path):
    path = write_tree(tmp_path / "a.root", data.branches | {"genWeight": np.where(data.in_sr, np.nan, 1)})
    assert selected({"data": path}, **COMMON).four_tag.in_cr.any()
    with pytest.raises(hh4b_coffea.UserError, match='NaN in branch "genWeight"'):
        selected({"data": path}, blind=False, **COMMON)


def test_a_three_tag_copy_of_a_hidden_event_is_dropped_and_not_counted(events, tmp_path):
    jets, weight = events["three_tag"]
    samples = {
        name: write_tree(tmp_path / f"{name}.root", hh4bsim(jets[:size], weight[:size]), "Tree")
        for name, size in {"three_tag": 900, "four_tag": 200}.items()
    }
    blind, seen = selected(samples), selected(samples, blind=False)
    np.testing.assert_array_equal(blind.three_tag.entry, seen.three_tag.entry)
    assert blind.files[0].repeats.copies == seen.four_tag.cutflow["CR"] < seen.files[0].repeats.copies


def test_a_result_keeps_its_own_workspace(full, tmp_path):
    folder = shutil.copytree(full.path, tmp_path / "out")
    result = hh4b_coffea.load(folder)
    for path in folder.glob("fit/*/workspace.json"):
        later = json.loads(path.read_text())
        later["observations"][0]["data"][0] += 1
        path.write_text(json.dumps(later))
    assert result.workspace() == full.workspace() != hh4b_coffea.load(folder).workspace()
