"""Years, simulation, the whole event and systematics, against a plain loop over events."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

from hh4b_coffea import SelectionProcessor, UserError
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.roles import roles_of
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.inputs import open_inputs
from hh4b_coffea.selection.gathering import gather_samples
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages
from tests.support import reference
from tests.support.ntuples import friends, shared, toy_events, write_tree

JET = ("Jet_pt", "Jet_eta", "Jet_phi", "Jet_mass", "Jet_b")
SIZE, LUMINOSITY, THRESHOLD = 400, (40, 60), (0.625, 0.5)
SUMS = {"ttbar": (300.0, 500.0), "signal": (20.0, 70.0)}


def make_events(seed, simulated):
    """Four jets near the Higgs mass or not, among up to six others, with scores that tie."""
    rng = np.random.default_rng(seed)
    four = toy_events("three_tag", SIZE, seed)[0][..., :3].astype(float)
    four[::2, :, 0] *= rng.uniform(0.8, 1.4, (SIZE // 2, 1))
    more = rng.uniform([30, -2.8, -3], [120, 2.8, 3], (SIZE, 6, 3))
    score = np.column_stack([rng.integers(4, 17, (SIZE, 4)), rng.integers(0, 6, (SIZE, 6))]) / 16
    columns = [*np.concatenate([four, more], axis=1).transpose(2, 0, 1), rng.uniform(2, 12, (SIZE, 10)), score]
    columns += [columns[0] * rng.uniform(1, 1.1, (SIZE, 10)), columns[0] * 0.95]
    counts = rng.integers(4, 11, SIZE)
    present = np.arange(10) < counts[:, None]
    branches = {
        name: ak.unflatten(column[present].astype(np.float32), counts)
        for name, column in zip((*JET, "pt_up", "pt_down"), columns, strict=True)
    }
    entry = np.arange(SIZE)
    branches |= {"HLT": entry % 5 > 0, "met": entry * 1.0}
    if not simulated:
        return branches | {"run": np.ones(SIZE, np.int32), "luminosityBlock": entry % 10}
    factors = {name: rng.uniform(0.8, 1.2, SIZE) for name in ("sf_up", "sf_down", "other")}
    return branches | factors | {"genWeight": rng.choice([-2.0, 2.0, 3.0], SIZE), "sf": entry % 4 * 0.5}


def write(path, branches, sums=None, name="genEventSumw"):
    write_tree(path, branches)
    if sums is not None:
        with uproot.update(path) as file:
            file.mktree("Runs", {name: np.float64}).extend({name: np.array(sums, float)})
    return str(path)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("years"), {}
    for number, name in enumerate(("data", "ttbar", "signal")):
        for year in (0, 1):
            made[name, year] = make_events(2 * number + year, name in SUMS)
            sums = SUMS[name][year] * np.array([0.25, 0.75]) if name in SUMS else None
            write(folder / f"{name}_{2017 + year}.root", made[name, year], sums, "genEventSumw" + "_" * year)
    return made | {"folder": folder}


@pytest.fixture
def config(made):
    path = {name: str(made["folder"] / f"{name}_{{year}}.root") for name in ("data", "ttbar", "signal")}
    return {
        "years": {2017: {"luminosity": 40}, 2018: {"luminosity": 60, "input": {"btag": {"threshold": 0.5}}}},
        "samples": {
            "data": path["data"],
            "ttbar": {"files": path["ttbar"], "cross_section": 7},
            "signal": {"files": path["signal"], "cross_section": 3, "scale": 2},
        },
        "input": {"btag": {"branch": "Jet_b", "threshold": 0.625, "loose": 0.375}},
        "methods": [],
        "chunk_size": 250,
    }


def gathered(config, stages=None):
    settings, folder = load_config(config)
    with open_compute("iterative", 1, None) as compute:
        files, _ = select_files(open_inputs(settings, folder), settings, compute, stages or Stages.unstored())
    samples = gather_samples(files, settings)
    assert not any(file.events for file in files)
    return samples


def expected(made, name, tags, pt="Jet_pt"):
    found = {}
    for year in (0, 1):
        columns = [made[name, year][branch].tolist() for branch in (pt, *JET)]
        for entry, event in enumerate(zip(*columns, strict=True)):
            jets = [(new, eta, phi, m * new / old, b) for new, old, eta, phi, m, b in zip(*event, strict=True)]
            one = reference.whole_event(jets, THRESHOLD[year], 0.375)
            if one and one["tags"] == tags:
                found[year, entry] = one
    return found


def assert_holds(sample, events):
    keys = list(zip(sample.year.tolist(), sample.entry.tolist(), strict=True))
    assert sorted(keys) == sorted(events)
    assert len(keys) > 10
    for name in ("region", "jets", "others", "partner", "n_jets", "m_lead"):
        ours = sample.values[name] if name in sample.values else getattr(sample, name)
        np.testing.assert_allclose(ours, [events[key][name] for key in keys], rtol=1e-6, err_msg=name)


def column(made, name, branch, sample):
    return np.array([made[name, year][branch] for year in (0, 1)])[sample.year, sample.entry]


def normalised(made, name, sample, cross_section):
    return column(made, name, "genWeight", sample) * cross_section * np.divide(LUMINOSITY, SUMS[name])[sample.year]


@pytest.mark.slow
def test_every_sample_agrees_with_a_plain_loop(made, config):
    samples = gathered(config | {"signals": {"heavy": config["samples"]["signal"]}})
    sources = {"three_tag": ("data", 3), "four_tag": ("data", 4), "ttbar": ("ttbar", 4)}
    sources |= {"ttbar_three_tag": ("ttbar", 3), "signal": ("signal", 4), "signal_three_tag": ("signal", 3)}
    assert list(samples) == [*sources, "heavy", "heavy_three_tag"]
    for category, (name, tags) in sources.items():
        sample, events = samples[category], expected(made, name, tags)
        if category == "four_tag":
            events = {key: one for key, one in events.items() if one["region"] != 1}
        assert_holds(sample.plane, events)
        assert_holds(sample, {key: one for key, one in events.items() if one["region"]})
        assert np.shares_memory(sample.jets, sample.plane.jets)
        np.testing.assert_array_equal(sample.entry, sample.plane.entry[: len(sample.entry)])
    assert samples["three_tag"].n_jets.max() > 8
    for name, cross_section in (("ttbar", 7), ("signal", 6)):
        plane = samples[name].plane
        np.testing.assert_allclose(plane.weight, normalised(made, name, plane, cross_section))
    np.testing.assert_array_equal(samples["heavy"].plane.weight, samples["signal"].plane.weight)
    np.testing.assert_array_equal(samples["heavy"].weight, samples["signal"].weight)
    later = samples["signal"].take(samples["signal"].year == 1)
    assert_holds(later, {key: one for key, one in expected(made, "signal", 4).items() if key[0] and one["region"]})


@pytest.mark.slow
def test_systematics_agree_with_a_plain_loop(made, config, tmp_path):
    own = config["input"] | {"branches": {"weight": ["genWeight", "sf"]}}
    config["samples"]["signal"]["input"] = own  # The year's threshold must reach it too.
    weights = {"up": "sf_up", "down": "sf_down"}
    config["systematics"] = {
        "swapped": {"weight": weights | {"nominal": "sf"}},
        "divided": {"weight": weights | {"nominal": "other"}, "samples": "ttbar"},
        "plain": {"weight": weights},
        "jes": {"jet_pt": {"up": "pt_up", "down": "pt_down"}},
        "lumi": {"rate": 1.02},
    }
    gathered(config, Stages(tmp_path, Reporter(True)))
    config["samples"]["signal"]["cross_section"] = 5
    samples = gathered(config, stages := Stages(tmp_path, Reporter(True)))
    assert not stages.computed
    signal, ttbar = samples["signal"], samples["ttbar"]
    assert (list(signal.varied), list(ttbar.varied)) == (["swapped", "plain", "jes"], ["divided"])
    assert (signal.weight == 0).any()
    for direction in ("up", "down"):
        varied = {name: pair[["up", "down"].index(direction)] for name, pair in (signal.varied | ttbar.varied).items()}
        factor = column(made, "signal", f"sf_{direction}", signal)
        np.testing.assert_allclose(varied["swapped"].weight, normalised(made, "signal", signal, 10) * factor)
        np.testing.assert_allclose(varied["plain"].weight, signal.weight * factor)
        factor = column(made, "ttbar", f"sf_{direction}", ttbar) / column(made, "ttbar", "other", ttbar)
        np.testing.assert_allclose(varied["divided"].weight, ttbar.weight * factor)
        moved, events = varied["jes"], expected(made, "signal", 4, f"pt_{direction}")
        assert_holds(moved, {key: one for key, one in events.items() if one["region"]})
        assert set(moved.entry) != set(signal.entry)
        weight = normalised(made, "signal", moved, 10) * column(made, "signal", "sf", moved)
        np.testing.assert_allclose(moved.weight, weight)
    config["systematics"]["jes"]["jet_pt"]["up"] = "Jet_pt"
    same = gathered(config, Stages(tmp_path, Reporter(True)))["signal"].varied["jes"][0]
    np.testing.assert_array_equal(same.jets, signal.jets)


def test_rates(config):
    rates = {"lumi": {"rate": {2018: 1.25}}, "scale": {"rate": ["0.8", "1.1"], "samples": "ttbar"}}
    lumi, scale = load_config(config | {"systematics": rates})[0].systematics.values()
    assert (lumi.rate_for("2017"), lumi.rate_for("2018"), scale.rate_for("2017")) == (None, (0.8, 1.25), (0.8, 1.1))
    roles = roles_of(["zz"], ["kl0"]).values()
    assert [role.name for role in roles if lumi.applies_to(role)] == ["ttbar", "signal", "zz", "kl0"]
    assert [role.name for role in roles if scale.applies_to(role)] == ["ttbar"]


def test_a_years_filters_and_the_summary(config, run, tmp_path):
    (tmp_path / "golden_2018.json").write_text(json.dumps({"1": [[0, 4]]}))
    config["years"][2018]["filters"] = {"triggers": "HLT", "golden_json": str(tmp_path / "golden_{year}.json")}
    config["years"][2017]["samples"] = {"signal": {"files": config["samples"]["signal"].pop("files")}}
    config["years"][2018]["samples"] = config["years"][2017]["samples"]
    config["systematics"] = {"lumi": {"rate": {2017: 1.02}}}
    del config["samples"]["ttbar"], config["samples"]["signal"]["cross_section"], config["samples"]["signal"]["scale"]
    result, seen = run(**config), run(**config | {"blind": False, "out": "seen"}).summary
    summary, late = result.summary, result.summary["years"]["2018"]
    steps = ("read", "golden_json", "triggers")
    assert [seen["years"]["2018"]["cutflow"]["three_tag"][step] for step in steps] == [400, 200, 160]
    assert [seen["cutflow"]["three_tag"][step] for step in steps] == [800, 600, 560]
    assert (late["cutflow"]["signal"]["triggers"], late["luminosity"]) == (320, 60)
    assert late["events"]["four_tag"]["SR"] is late["cutflow"]["four_tag"]["paired"] is None
    in_cr = [year["events"]["three_tag"]["CR"] for year in summary["years"].values()]
    tree = friends(result, "data")
    assert ((tree["region"] == 2) & (tree["tags"] == 3)).reshape(2, -1).sum(axis=1).tolist() == in_cr
    assert any("signal of 2018 is weighted by raw genWeight" in warning for warning in summary["warnings"])
    first, again = load_config(config)[0], load_config(json.loads(json.dumps(summary["config"])))[0]
    assert (again.periods, again.systematics) == (first.periods, first.systematics)


@pytest.mark.slow
def test_the_sum_of_weights_has_empty_files_and_no_skipped_ones(made, config, tmp_path):
    events = made["signal", 0]
    empty = write(tmp_path / "empty.root", {name: value[:0] for name, value in events.items()}, [30])
    long = {name: ak.concatenate([ak.Array(value)] * 3) for name, value in events.items()}
    damaged = write(tmp_path / "damaged.root", long, [1000])
    with uproot.update(damaged) as file:  # Beyond the entries that are read on opening.
        file.mktree("Events", {name: value.type.content for name, value in long.items()})
        file["Events"].extend(long)
        file["Events"].extend(long)
    with uproot.open(damaged) as file, Path(damaged).open("r+b") as handle:
        handle.seek(int(file["Events"]["Jet_pt"].member("fBasketSeek")[1]) + 200)
        handle.write(bytes(500))
    files = [config["samples"]["signal"]["files"], empty, damaged, "gone.root"]
    config["years"][2017]["samples"] = {"signal": {"files": files}}
    config["years"][2018]["samples"] = {"signal": {"sum_of_weights": 7}}
    config["skip_bad_files"] = True
    assert damaged in [file.path for file in open_inputs(*load_config(config)).files]
    signal = gathered(config)["signal"]
    np.testing.assert_allclose(signal.weight, normalised(made, "signal", signal, 6) * np.where(signal.year, 10, 0.4))
    config["years"][2017]["samples"]["signal"]["sum_of_weights"] = 50
    with pytest.raises(UserError, match=r"gone\.root.*cannot be skipped"):
        gathered(config)


def test_flaws_outside_the_regions_stop_nothing(made, config, run, tmp_path):
    events = {key[1]: one for key, one in expected(made, "data", 3).items() if key[0] == 0}
    first, second = [entry for entry, one in events.items() if not one["region"]][:2]
    entry = np.arange(SIZE)
    flawed = {"met": np.where(entry == first, np.nan, 7.0), "genWeight": np.where(entry == second, -1.0, 1.0)}
    samples = {"data": write(tmp_path / "data.root", made["data", 0] | flawed)}
    keys = {"input": config["input"], "methods": [], "histograms": {"n_jets": {"branch": "met", "edges": [0, 6.5, 8]}}}
    plane = gathered(keys | {"samples": samples})["three_tag"].plane
    assert sorted(plane.entry[plane.weight != 1]) == [first, second]
    assert (plane.weight.min(), plane.n_jets.tolist()) == (0, [events[one]["n_jets"] for one in plane.entry])
    result = run(samples, **keys)
    assert any(warning.startswith("2 three_tag events outside") for warning in result.summary["warnings"])
    in_sr = sum(one["region"] == 1 for one in events.values())
    assert result.histograms["n_jets"]["three_tag", "SR", :].values().tolist() == [0, in_sr]


@pytest.mark.filterwarnings("ignore:Performed attempt")
def test_the_processor_takes_the_year_and_the_sum_from_the_metadata(made, config):
    def select(**metadata):
        fileset = {"tt": {"files": [str(made["folder"] / "ttbar_2018.root")], "metadata": metadata}}
        runner = processor.Runner(processor.IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})
        output = runner(fileset, SelectionProcessor(config), treename="Events")["tt"]["events"]
        return {name: one.value for name, one in output.items()}

    found, events = select(sample="ttbar", year=2018, sum_of_weights=500), expected(made, "ttbar", 3)
    events = sorted((entry, one) for (year, entry), one in (events | expected(made, "ttbar", 4)).items() if year)
    events = {entry: one for entry, one in events if one["region"]}
    assert found["entry"].tolist() == list(events)
    for name in ("tags", "region", "others", "n_jets"):
        np.testing.assert_allclose(found[name], [one[name] for one in events.values()], rtol=1e-6)
    np.testing.assert_allclose(found["weight"], made["ttbar", 1]["genWeight"][found["entry"]] * 7 * 60 / 500)
    for metadata, cause in (({}, "needs a year"), ({"year": "2018"}, "needs a positive sum_of_weights")):
        with pytest.raises(Exception) as error:  # noqa: PT011  coffea wraps it.
            select(sample="ttbar", **metadata)
        assert cause in f"{error.value} {error.value.__cause__}"


def test_the_sideband():
    lead, subl = np.array([125.0, 150, 190, 200]), np.array([125.0, 140, 130, 130])
    assert MassRegions.of(Selection()).in_sideband(lead, subl).tolist() == [False, True, True, False]
    assert MassRegions.of(Selection(sideband_radius=0)).in_sideband(lead, subl).tolist() == [False, True, False, False]


def test_labels_are_safe_and_distinct(config):
    settings = load_config(config | {"samples": {"data": "a"}, "years": dict.fromkeys(["../a b", "_A_b", 2018])})[0]
    assert settings.year_labels == ["_a_b", "_A_b_2", "2018"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("years.2017.samples.truth", "t.root", "years.2018 lacks samples.truth, which 2017 has"),
        ("years.2017.signals.kl0", "t.root", "years.2018 lacks signals.kl0"),
        ("years.2017.samples.signal.kappa_lambda", 2, "must be the same in"),
        ("years.2018.luminosity", None, "years.2018: samples.ttbar: has a cross_section, which needs a luminosity"),
        ("years.2018.input.btag.threshold", 0.3, "years.2018: input.btag.loose is 0.375"),
        ("years.2018.input.btag.treshold", 0.3, 'did you mean "threshold"'),
        ("years.2018.samples.data", "{folder}/data_2017.root", "is in both 2017 and 2018, so its events"),
        ("years.2018.samples.ttbar", "{folder}/ttbar_2017.root", "link the file under a name for each"),
        ("samples.ttbar.files", "{folder}/data_{{year}}.root", "no Runs tree.*samples.ttbar.sum_of_weights"),
        ("samples.data", {"files": "a", "cross_section": 1}, "is data"),
        ("samples.signal.own_svb", True, "only for an entry of signals"),
        ("luminosity", 100, "each year its own"),
        ("signals.multijet", "a", "reserved"),
        ("signals.2x", "a", "must be a letter"),
        ("systematics.a", {}, "exactly one of"),
        ("systematics.a.rate", 0.025, "write 1.025"),
        ("systematics.a.rate", [1, -1], "positive factor"),
        ("systematics.a.rate", {2016: 1.1}, '"2016" is not among the years'),
        ("systematics.a", {"rate": 1.1, "samples": "data"}, '"data" is neither multijet nor among the simulated'),
        ("systematics.a.weight", {"up": "sf_upp", "down": "sf"}, 'signal of 2017.*"sf_upp".*systematics.a.weight.up'),
        ("systematics.a.weight", {"up": "sf_up", "down": "sf", "nominal": "sf"}, 'has 0 in branch "sf" at entry'),
        ("systematics.a.jet_pt", {"up": "met", "down": "pt_down"}, '"met" that is not a list'),
    ],
)
def test_mistakes(key, value, cause, config, made):
    *parents, last = (int(part) if part.isdigit() else part for part in key.split("."))
    section = config
    for part in parents:
        section = section.setdefault(part, {})
    section[last] = value.format(folder=made["folder"]) if isinstance(value, str) else value
    with pytest.raises(UserError, match=cause):
        gathered(config)


@pytest.mark.slow
def test_showered_simulation_has_its_stated_yields(config):
    folder = shared("showered")
    config["years"] = {2017: {"luminosity": 41.5}}
    config["input"] = {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}}
    config["samples"] = {
        "data": folder / "truth_{year}.root",
        "ttbar": {"files": folder / "ttbar_{year}.root", "cross_section": 380_000},
        "signal": {"files": folder / "hh_kl1_{year}.root", "cross_section": 10.53},
    }
    samples = gathered(config | {"chunk_size": 200_000})
    yields = [samples[name].weight[samples[name].in_sr].sum() for name in ("ttbar", "signal")]
    assert yields == pytest.approx([195.4, 8.42], rel=1e-3)
