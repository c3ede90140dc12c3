"""Each tag count of a simulation has the triggers and the luminosity of its data."""

import numpy as np
import pytest
from coffea import processor
from coffea.nanoevents import BaseSchema

from hh4b_coffea import SelectionProcessor, UserError
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from tests.support import reference
from tests.support.ntuples import BTAG, nanoaod, selected, toy_events, write_config, write_tree

SIZE, STRETCH = 300, np.float32(1.04)
RNG = np.random.default_rng(0)
TAGS = RNG.choice([3, 4], SIZE)
FIRED = {name: RNG.random(SIZE) < 0.6 for name in ("HLT_jets", "HLT_b", "HLT_jets_up", "HLT_other")}
FIRED["own"] = np.where(TAGS == 3, FIRED["HLT_other"], FIRED["HLT_b"])
ALWAYS = np.ones(SIZE, bool)


def branches_of(seed, tags):
    branches = nanoaod(*toy_events("signal", SIZE, seed), tags) | FIRED
    return branches | {"Jet_pt_up": branches["Jet_pt"] * STRETCH, "sf": np.full(SIZE, 1.5)}


SIMULATION = branches_of(0, TAGS)


def entries_in_regions(pt):
    """The simulation's entries in the SR or the CR, by the plain reference, with no trigger."""
    columns = [SIMULATION[name].tolist() for name in (pt, "Jet_eta", "Jet_phi", "Jet_mass", "Jet_btagDeepFlavB")]
    found = [reference.whole_event(zip(*event, strict=True), 0.6, 0.6) for event in zip(*columns, strict=True)]
    return np.array([bool(event and event["region"]) for event in found])


@pytest.fixture(scope="module")
def in_regions():
    return {pt: entries_in_regions(pt) for pt in ("Jet_pt", "Jet_pt_up")}


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder = tmp_path_factory.mktemp("triggers")
    made = {"three_tag": branches_of(1, 3), "four_tag": branches_of(2, 4)}

    def write(name, trigger=None, without=(), **keys):
        """A sample's keys. Its file lacks the branches ``without``."""
        path = folder / "_".join([name, *without, "file.root"])
        if not path.exists():
            write_tree(path, {key: values for key, values in made.get(name, SIMULATION).items() if key not in without})
        return {"files": path, "input": BTAG | {"branches": {"trigger": trigger}}} | keys

    return write


def data(write, three_tag=("HLT_jets",), four_tag=("HLT_b",)):
    return {"three_tag": write("three_tag", list(three_tag)), "four_tag": write("four_tag", list(four_tag))}


def assert_pass(sample, tags, fired, in_region):
    expected = np.flatnonzero((tags == TAGS) & fired & in_region)
    assert len(expected) > 30
    np.testing.assert_array_equal(np.sort(sample.entry), expected)


def about_triggers(found):
    return [warning for warning in found.warnings if "trigger" in warning]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("of_three_tag", "named", "three_tag", "four_tag"),
    [
        (["HLT_jets"], ["HLT_b"], FIRED["HLT_jets"], FIRED["HLT_b"]),
        (["HLT_jets"], ["HLT_jets"], FIRED["HLT_jets"], FIRED["HLT_b"]),
        (["HLT_jets"], ["HLT_jets", "HLT_b"], FIRED["HLT_jets"], FIRED["HLT_b"]),
        (["HLT_jets"], None, FIRED["HLT_jets"], FIRED["HLT_b"]),
        (["HLT_jets", "HLT_b"], ["HLT_b"], FIRED["HLT_jets"] | FIRED["HLT_b"], FIRED["HLT_b"]),
        ([], ["HLT_b"], ALWAYS, FIRED["HLT_b"]),
        (["HLT_jets"], ["own"], FIRED["HLT_other"], FIRED["HLT_b"]),
        ([], ["own"], FIRED["HLT_other"], FIRED["HLT_b"]),
        (["HLT_jets"], [], ALWAYS, ALWAYS),
        ([], [], ALWAYS, ALWAYS),
        (["HLT_b"], None, ALWAYS, ALWAYS),
    ],
)
def test_each_tag_count_passes_the_triggers_of_its_data(of_three_tag, named, three_tag, four_tag, write, in_regions):
    samples = data(write, of_three_tag) | {"signal": write("simulation", named), "ttbar": write("simulation", named)}
    found = selected(samples, backgrounds={"zz": write("simulation", named)})
    for name in ("signal", "ttbar", "zz"):
        assert_pass(getattr(found, f"{name}_three_tag"), 3, three_tag, in_regions["Jet_pt"])
        assert_pass(getattr(found, name), 4, four_tag, in_regions["Jet_pt"])
    assert (
        found.ttbar_three_tag.cutflow.get("triggers", SIZE) == (FIRED["own"] if named == ["own"] else three_tag).sum()
    )
    assert about_triggers(found) == []


def test_an_empty_list_in_the_common_input_turns_nothing_off(write, in_regions):
    samples = {name: write(name)["files"] for name in ("three_tag", "signal")} | {
        "four_tag": write("four_tag", "HLT_b")
    }
    found = selected(samples, input=BTAG | {"branches": {"trigger": []}})
    assert_pass(found.signal_three_tag, 3, ALWAYS, in_regions["Jet_pt"])
    assert_pass(found.signal, 4, FIRED["HLT_b"], in_regions["Jet_pt"])


def test_the_datas_files_may_have_unlike_menus(write, in_regions):
    samples = {
        "three_tag": write("three_tag", without=["HLT_b"]),
        "four_tag": write("four_tag", without=["HLT_jets"]),
        "signal": write("simulation"),
    }
    found = selected(samples, filters={"triggers": ["HLT_jets", "HLT_b"]})
    assert_pass(found.signal_three_tag, 3, FIRED["HLT_jets"], in_regions["Jet_pt"])
    assert_pass(found.signal, 4, FIRED["HLT_b"], in_regions["Jet_pt"])


def test_so_they_do_under_a_jet_pt_systematic(write, in_regions):
    varied = {"up": "Jet_pt_up", "down": "Jet_pt"}
    moved = {"HLT_jets": {"up": "HLT_jets_up", "down": "HLT_jets"}}
    systematics = {"jes": {"jet_pt": varied}, "moving": {"jet_pt": varied | {"branches": moved}}}
    found = selected(data(write) | {"signal": write("simulation", "HLT_b")}, systematics=systematics)
    for name, trigger in (("jes", "HLT_jets"), ("moving", "HLT_jets_up")):
        assert_pass(found.signal_three_tag.varied[name][0], 3, FIRED[trigger], in_regions["Jet_pt_up"])
        assert_pass(found.signal.varied[name][0], 4, FIRED["HLT_b"], in_regions["Jet_pt_up"])


@pytest.mark.slow
def test_what_cannot_follow_the_data_is_named(write):
    lacking = selected(data(write) | {"signal": write("simulation", "HLT_b", without=["HLT_jets"])})
    (warning,) = about_triggers(lacking)
    assert "signal: its three-tag events should pass the trigger HLT_jets" in warning
    (warning,) = about_triggers(selected(data(write) | {"ttbar": write("simulation", ["HLT_b", "HLT_other"])}))
    assert "HLT_b, HLT_other, which are partly the data's" in warning
    samples = data(write, ["HLT_jets", "HLT_other"]) | {"ttbar": write("simulation", "HLT_b", without=["HLT_other"])}
    assert "ttbar have no trigger HLT_other" in selected(samples).told

    samples = data(write) | {"signal": write("simulation", "HLT_b")}
    samples["three_tag"]["input"]["btag"] = BTAG["btag"] | {"loose": 0.5}
    assert sum("has the input.btag of four_tag" in warning for warning in selected(samples).warnings) == 1
    samples["signal"]["input"]["btag"] = samples["three_tag"]["input"]["btag"]
    assert not any("input.btag" in warning for warning in selected(samples).warnings)


@pytest.mark.slow
def test_three_tag_simulation_has_the_luminosity_of_its_data(write, tmp_path):
    def year(name, of_year, **three_tag):
        files = {sample: tmp_path / f"{sample}_{name}.root" for sample in ("three_tag", "four_tag", "signal")}
        for seed, (path, tags) in enumerate(zip(files.values(), (3, 4, TAGS), strict=True)):
            write_tree(path, branches_of(10 * name + seed, tags) | {"genWeight": np.full(SIZE, 2.0)})
        return {"luminosity": of_year, "samples": files | {"three_tag": {"files": files["three_tag"]} | three_tag}}

    years = {1: year(1, 40, luminosity=10), 2: year(2, 60, luminosity=6, scale=5), 3: year(3, 20, scale=4)}
    systematics = {"sf": {"weight": {"up": "sf", "down": "sf"}}, "jes": {"jet_pt": {"up": "Jet_pt", "down": "Jet_pt"}}}
    signal = {"cross_section": 3, "sum_of_weights": 600}
    found = selected({"signal": signal}, years=years, input=BTAG, systematics=systematics)
    per_inverse_fb = 2.0 * 3 / 600
    for sample, luminosities in ((found.signal, [40, 60, 20]), (found.signal_three_tag, [10, 30, 20])):
        assert set(sample.year) == {0, 1, 2}
        expected = per_inverse_fb * np.array(luminosities)[sample.year]
        np.testing.assert_allclose(sample.weight, expected)
        np.testing.assert_allclose(sample.varied["jes"][0].weight, expected)
        np.testing.assert_allclose(sample.varied["sf"][0].weight, 1.5 * expected)
    np.testing.assert_allclose(found.three_tag.weight, 2.0 * np.array([1, 5, 4])[found.three_tag.year])


@pytest.mark.filterwarnings("ignore:Performed attempt")
def test_a_users_runner_follows_the_data_too(write, in_regions):
    def output(ttbar):
        samples = data(write) | {"ttbar": ttbar}
        samples["three_tag"]["luminosity"] = 15
        runner = processor.Runner(processor.IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})
        selection = SelectionProcessor({"samples": samples, "luminosity": 60})
        return runner({"ttbar": [str(ttbar["files"])]}, selection, treename="Events")["ttbar"]["events"]

    events = output(write("simulation", "HLT_b"))
    expected = in_regions["Jet_pt"] & np.where(TAGS == 3, FIRED["HLT_jets"], FIRED["HLT_b"])
    np.testing.assert_array_equal(events["entry"].value, np.flatnonzero(expected))
    weight = SIMULATION["genWeight"] * np.where(TAGS == 3, 0.25, 1)
    np.testing.assert_allclose(events["weight"].value, weight[expected])
    with pytest.raises(Exception, match=r"Failed processing|HLT_jets") as caught:
        output(write("simulation", "HLT_b", without=["HLT_jets"]))
    assert "should pass the trigger HLT_jets" in str(caught.value.__cause__ or caught.value)


@pytest.mark.parametrize(
    ("three_tag", "said"),
    [({"luminosity": 15}, "three-tag events are weighted by 0.25"), ({"scale": 4}, "taken to bring them to one")],
)
def test_check_says_how_simulation_is_normalised(three_tag, said, write, tmp_path, capsys):
    samples = data(write) | {"signal": write("simulation", "HLT_b")}
    samples["three_tag"] |= three_tag
    path = write_config(tmp_path / "c.yaml", samples=samples, luminosity=60, methods=[])
    assert main(["check", str(path), "--workers", "1"]) == 0
    printed = capsys.readouterr().out
    assert said in printed
    assert "signal needs HLT_jets with three tags, and HLT_b with four" in printed


@pytest.mark.parametrize(
    ("sample", "keys", "message"),
    [
        ("four_tag", {"luminosity": 60}, "samples.four_tag: takes no luminosity"),
        ("three_tag", {}, "the run or its year needs"),
        ("three_tag", {"years": {2018: {"luminosity": 60}}}, "belongs in each year's own samples"),
    ],
)
def test_a_misplaced_luminosity(sample, keys, message):
    samples = {"three_tag": "a.root", "four_tag": "b.root"} | {sample: {"files": "c.root", "luminosity": 6}}
    with pytest.raises(UserError, match=message):
        load_config({"samples": samples} | keys)
