"""Samples made of parts, and further backgrounds, as they are read and normalised."""

import json

import numpy as np
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

from hh4b_coffea import SelectionProcessor, UserError
from hh4b_coffea.config.loading import load_config
from tests.support.ntuples import friends, nanoaod, toy_events, write_tree

INPUT = {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6}}
# Each part's generator weight, their sum before the skim, and its cross-section.
PARTS = {"hadronic": (316.0, 8e5, 3.8), "leptonic": (72.0, 9e4, 0.9)}
SIZE, LUMINOSITIES = 300, {"2017": 40, "2018": 60}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, tags = tmp_path_factory.mktemp("parts"), 3 + np.arange(2 * SIZE) % 2
    for seed, year in enumerate(LUMINOSITIES):
        write_tree(folder / f"data_{year}.root", nanoaod(*toy_events("three_tag", 2 * SIZE, seed), tags))
        for number, (part, (weight, total, _)) in enumerate(PARTS.items()):
            jets, _ = toy_events("three_tag", SIZE, [seed, number, 1])
            path = write_tree(folder / f"{part}_{year}.root", nanoaod(jets, np.full(SIZE, weight), tags[:SIZE]))
            with uproot.update(path) as file:
                file.mktree("Runs", {"genEventSumw": np.float64}).extend({"genEventSumw": np.array([total])})
    return folder


@pytest.fixture
def parts(folder):
    return {name: {"files": str(folder / f"{name}_{{year}}.root"), "cross_section": PARTS[name][2]} for name in PARTS}


@pytest.fixture
def config(folder):
    years = {year: {"luminosity": luminosity} for year, luminosity in LUMINOSITIES.items()}
    return {"years": years, "samples": {"data": str(folder / "data_{year}.root")}, "input": INPUT, "methods": []}


def weights(result, sample):
    """Of each file: all its selected events weigh the same."""
    found = friends(result, sample)["w_sample"].reshape(-1, SIZE)
    return [float(*set(one[one != 0])) for one in found]


def expected(scale=1.0):
    each = [weight * cross_section / total for weight, total, cross_section in PARTS.values()]
    return [scale * luminosity * one for luminosity in LUMINOSITIES.values() for one in each]


@pytest.mark.parametrize("section", ["ttbar", "signal", "backgrounds"])
def test_each_part_is_normalised_on_its_own(section, config, parts, run):
    sample, name = {"parts": parts, "scale": 2}, "zz" if section == "backgrounds" else section
    given = {section: {name: sample}} if section == "backgrounds" else {"samples": config["samples"] | {name: sample}}
    result = run(**config | given)
    assert weights(result, name) == pytest.approx(expected(2))
    again = load_config(result.summary["config"])[0]
    assert [one.samples for one in again.periods] == [one.samples for one in load_config(config | given)[0].periods]


def test_a_part_takes_the_dataset_of_its_name_and_a_year_overrides_one_key(config, folder, run, tmp_path):
    for year in LUMINOSITIES:
        fileset = {part: [str(folder / f"{part}_{year}.root")] for part in PARTS}
        (tmp_path / f"{year}.json").write_text(json.dumps(fileset))
    parts = {name: {"fileset": str(tmp_path / "{year}.json"), "cross_section": PARTS[name][2]} for name in PARTS}
    config["years"]["2018"]["backgrounds"] = {"zz": {"parts": {"leptonic": {"sum_of_weights": 3e4}}}}
    found = weights(run(**config, backgrounds={"zz": {"parts": parts}}), "zz")
    assert found == pytest.approx(np.multiply(expected(), [1, 1, 1, 3]))


def test_further_backgrounds_are_taken_out_as_their_sum_would_be(config, parts, run):
    apart = run(**config, backgrounds=parts)
    whole = run(**config | {"samples": config["samples"] | {"ttbar": {"parts": parts}}}, out="whole").summary["yields"]
    yields = apart.summary["yields"]
    assert yields["hadronic"] + yields["leptonic"] == pytest.approx(whole["ttbar"])
    assert yields["scaled"] == pytest.approx(whole["scaled"])
    assert yields["scaled"] < 0.95 * run(**config, out="none").summary["yields"]["scaled"]
    assert apart.histograms["m_hh"]["leptonic", "SR", :].sum(flow=True).value == pytest.approx(yields["leptonic"])


def test_a_name_like_that_of_a_three_tag_part_is_still_the_users(config, parts, run):
    yields = run(**config, backgrounds={"a": parts["hadronic"], "a_three_tag": parts["leptonic"]}).summary["yields"]
    plain = run(**config, backgrounds=parts).summary["yields"]
    assert list(yields.values()) == list(plain.values())


def test_ones_own_runner_needs_the_part(config, parts, folder):
    def found(**metadata):
        files = {"files": {str(folder / "leptonic_2017.root"): "Events"}, "metadata": {"year": 2017} | metadata}
        runner = processor.Runner(processor.IterativeExecutor(status=False), schema=BaseSchema, metadata_cache={})
        return runner({"zz": files}, SelectionProcessor(config | {"backgrounds": {"zz": {"parts": parts}}}))["zz"]

    assert found(part="leptonic", sum_of_weights=9e4)["events"]["weight"].value == pytest.approx(expected()[1])
    with pytest.raises(Exception) as error:  # noqa: PT011  coffea wraps it.
        found(sum_of_weights=9e4)
    assert "needs a part in its metadata: hadronic, leptonic" in str(error.value.__cause__ or error.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda p: {"backgrounds": {"zz": {"parts": p, "cross_section": 1}}},
            "zz: has parts, so cross_section belongs",
        ),
        (lambda p: {"backgrounds": {"zz": {"parts": {"a": {"scale": 2}}}}}, "backgrounds.zz.parts.a: needs files"),
        (lambda p: {"backgrounds": {"zz": {"parts": {"a": {"file": "x"}}}}}, 'did you mean "files"'),
        (lambda p: {"backgrounds": {"zz": {"parts": dict.fromkeys("ab", p["leptonic"])}}}, "in both the parts a and b"),
        (lambda p: {"samples": {"data": {"parts": p}}}, "samples.data: is data, and has no parts"),
        (lambda p: {"backgrounds": {"multijet": p["leptonic"]}}, '"multijet" is reserved'),
        (lambda p: {"backgrounds": p, "signals": p}, "is in both backgrounds and signals"),
        (lambda p: {"backgrounds": {"zz": p["leptonic"] | {"kappa_lambda": 1}}}, "backgrounds.zz: is no signal"),
        (lambda p: {"backgrounds": {"zz": p["leptonic"] | {"scale": 1e4}}}, "zz of 2017 has a three-tag yield"),
    ],
)
def test_mistakes(change, words, config, parts, run):
    with pytest.raises(UserError, match=words):
        run(**config | change(parts))


def test_a_part_whose_files_are_all_bad_is_never_skipped(config, parts, run, tmp_path):
    lost = parts | {"lost": {"files": str(tmp_path / "{year}.root"), "cross_section": 1}}
    with pytest.raises(UserError, match=r"zz \(lost\) of 2017: no file can be read"):
        run(**config, backgrounds={"zz": {"parts": lost}}, skip_bad_files=True)
