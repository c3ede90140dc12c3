"""Sums of weights that cannot be right, datasets that do not belong together, and things given twice."""

import json
import re
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hh4b_coffea import UserError
from hh4b_coffea.ntuples.formats import is_generator_weight
from hh4b_coffea.ntuples.generated import Generated
from hh4b_coffea.sanity.sums import _exceeds, _rest_is_impossible
from hh4b_coffea.selection.weight_sums import WeightSums
from tests.support.ntuples import BTAG, add_runs, nanoaod, selected, shared, toy_events, write_tree

SIZE, RNG = 400, np.random.default_rng(0)
SPREAD, EQUAL = RNG.normal(0.03, 0.003, 10 * SIZE).astype("f4"), np.full(10 * SIZE, 300, "f4")
SIGNED = EQUAL * np.where(RNG.random(10 * SIZE) < 0.2, -1, 1).astype("f4")


def sums(*jobs, end="", without=()):
    jobs = [np.asarray(job, float) for job in jobs]
    columns = {"Count": map(len, jobs), "Sumw": map(sum, jobs), "Sumw2": (job @ job for job in jobs)}
    return {f"genEvent{name}{end}": list(values) for name, values in columns.items() if name not in without}


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("normalisation"), count(100)

    def write(weight, runs=None, seed=None, name=None, **more):
        """Without weights, the events are data."""
        number, size = next(numbers), SIZE if weight is None else len(weight)
        branches = nanoaod(toy_events("three_tag", size, seed or number)[0], weight, 3 + np.arange(size) % 2)
        path = folder / (name or f"{number}.root")
        write_tree(path, {key: one for key, one in (branches | more).items() if one is not None})
        return str(add_runs(path, **runs) if runs else path)

    return write


@pytest.fixture(scope="module")
def told(write):
    data = write(None, seed=1)

    def told(files=None, input=BTAG, **keys):
        signal = {"files": files, "cross_section": 10} | keys
        return " | ".join(
            selected({"data": data, "signal": signal}, input=input, luminosity=100, chunk_size=300).warnings
        )

    return told


def outlier(weight):
    return np.append(weight[:-1], weight.sum() / 4)


FAULTS = {
    "split jobs": ([(SPREAD[:200], [SPREAD]), (SPREAD[200:400], [SPREAD])], "too small by a factor of 2"),
    "split jobs, merged": ([(SPREAD[:400], [SPREAD, SPREAD, SPREAD])], "too small by a factor of 3"),
    "split jobs of equal weights": ([(EQUAL[:150], [EQUAL[:400]]), (EQUAL[:250], [EQUAL[:400]])], "factor of 2"),
    "split skims of signed weights": ([(SIGNED[:200], [SIGNED]), (SIGNED[200:400], [SIGNED])], "factor of 2"),
    "lost in a merge": ([(SPREAD[:400], [SPREAD[:200]])], "lost in a merge|does not fit"),
    "signs for weights": ([(SIGNED[:400] / 300, [SIGNED])], "not the weights that were summed"),
    "larger weights": ([(SPREAD[:400] * 40, [SPREAD])], "not the weights that were summed"),
    "no skim, other weights": ([(SPREAD[:400] * 0.9, [SPREAD[:400]])], "not the weights that were summed"),
    "an outlier": ([(outlier(SPREAD)[-400:], [outlier(SPREAD)])], "one event has a generator weight"),
    "unlike weights": ([(EQUAL[:400], [EQUAL]), (EQUAL[:400] * 0.95, [EQUAL * 0.95])], "unlike files"),
}


@pytest.mark.slow
@pytest.mark.parametrize("spelling", [{}, {"end": "_"}, {"without": ["Sumw2"]}], ids=["v9", "v6", "no squares"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_sum_that_cannot_be_right_is_warned_of(fault, spelling, write, told):
    files, words = FAULTS[fault]
    assert re.search(words, told([write(weight, sums(*jobs, **spelling)) for weight, jobs in files]))


@pytest.mark.slow
@pytest.mark.parametrize("weight", [SPREAD, SIGNED])
def test_a_copy_of_a_whole_file_leaves_the_sum_right(weight, write, told):
    said = told([write(weight[:400], sums(weight), seed=77) for _ in range(2)])
    assert "the same events in several files" in said
    assert "sum_of_weights" not in said


@pytest.mark.slow
def test_what_only_some_trees_can_show(write, told):
    assert "count as only" in told(write(SPREAD[:400], sums(outlier(SPREAD))))
    assert "does not fit" in told(write(SPREAD[:400], sums(SPREAD[:200], without=["Count", "Sumw2"])))
    assert "those with four jets are 10%" in told([write(EQUAL[:400], sums(EQUAL[:size])) for size in (4000, 500)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "files",
    [
        [(SPREAD[:400], [SPREAD[:400]])],
        [(SPREAD[:200], [SPREAD[:2000]]), (SPREAD[-200:], [SPREAD[2000:3000], SPREAD[3000:]])],
        [(EQUAL[:400], [EQUAL[:400]])] * 2,
        [(EQUAL[:200], [EQUAL]), (EQUAL[:220], [EQUAL])],
        [(SIGNED[SIGNED > 0][:400], [SIGNED])],
        [(SIGNED[:200], [SIGNED[:2000], SIGNED[:2000][::-1]]), (SIGNED[-200:], [SIGNED[100:]])],
    ],
)
def test_sound_files_give_no_warning(files, write, told):
    assert told([write(weight, sums(*jobs)) for weight, jobs in files]) == ""


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1), st.floats(0, 3), st.floats(0, 0.3), st.floats(0.01, 1))
def test_no_skim_breaks_the_bounds(seed, spread, negative, kept):
    rng = np.random.default_rng(seed)
    weight = rng.lognormal(0, spread, 2000) * np.where(rng.random(2000) < negative, -1, 1)
    order = [np.arange(2000), np.argsort(np.abs(weight)), np.argsort(-np.abs(weight))][seed % 3]
    own = weight[order[: round(2000 * kept)]]
    seen = WeightSums(len(own), own.sum(), own @ own, np.abs(own).sum())
    assert not _rest_is_impossible(seen, Generated(weight.sum(), 2000, weight @ weight))
    assert negative or not _exceeds(seen, weight.sum())


def test_a_merge_of_both_spellings_counts_each_job_once(write):
    old, new = sums(SPREAD[:1000], [], end="_"), sums([], SPREAD[1000:])
    samples = {"data": write(None), "signal": {"files": write(SPREAD[:400], old | new), "cross_section": 10}}
    found = selected(samples, input=BTAG, luminosity=100)
    np.testing.assert_allclose(found.signal.weight, 1000 * SPREAD[found.signal.entry] / SPREAD.sum(), rtol=1e-5)
    assert found.warnings == []


@pytest.mark.slow
def test_a_given_sum_is_held_against_the_events_and_the_trees(write, told):
    total, bare, with_runs = float(SPREAD.sum()), write(SPREAD[:400]), write(SPREAD[:400], sums(SPREAD))
    split = [write(SPREAD[k : k + 200], sums(SPREAD)) for k in (0, 200)]
    lost = write(SPREAD[:400], sums(SPREAD[:200]))
    assert [told(files, sum_of_weights=total) for files in (bare, with_runs, split, lost)] == [""] * 4
    assert "own events add up to" in told(bare, sum_of_weights=total / 20)
    assert "its number of events" in told(bare, sum_of_weights=400)
    assert "Runs trees of its files give" in told(with_runs, sum_of_weights=3 * total)


def test_a_weight_that_is_already_normalised(write, told):
    path = write(SPREAD[:400], sums(SPREAD), sf=np.full(400, 0.9), xs=np.full(400, 1e-3))
    own = {name: {"input": BTAG | {"branches": {"weight": ["genWeight", name]}}} for name in ("sf", "xs")}
    samples = {
        name: {"data": write(None), "signal": {"files": path, "cross_section": 1} | keys} for name, keys in own.items()
    }
    assert selected(samples["sf"], input=BTAG, luminosity=1).warnings == []
    assert "counts twice" in selected(samples["xs"], input=BTAG, luminosity=1).warnings[0]


def test_every_layouts_generator_weight_is_known(write, told):
    known = [
        "genWeight",
        "Generator_weight",
        "Event.Weight",
        "Event/Event.Weight[0]",
        "EventInfoAuxDyn.mcEventWeights[0]",
    ]
    assert all(map(is_generator_weight, known))
    assert not any(map(is_generator_weight, ["weight", "btagWeight", "mcPseudoTagWeight", "eventWeight"]))
    assert "raw genWeight" in told(write(SPREAD[:400]), cross_section=None)


@pytest.fixture
def fileset(tmp_path):
    def fileset(**datasets):
        content = {name: {"files": [file], "metadata": metadata} for name, (file, metadata) in datasets.items()}
        (tmp_path / "set.json").write_text(json.dumps(content))
        return str(tmp_path / "set.json")

    return fileset


@pytest.mark.slow
def test_a_filesets_xsec_is_held_against_the_config(write, told, fileset):
    one, other = (write(SPREAD[k : k + 200], sums(SPREAD[k : k + 2000])) for k in (0, 2000))
    assert told(fileset(a=(one, {"xsec": 0.01}), extension=(other, {"xsec": "0.01"}))) == ""
    assert "xsec differ: a 0.007, b 0.003" in told(fileset(a=(one, {"xsec": 0.007}), b=(other, {"xsec": 0.003})))
    assert "it means 10000 fb" in told(fileset(a=(one, {"xsec": 10})))
    parts = {"a": {"cross_section": 7}, "b": {"cross_section": 3}}
    path = fileset(a=(one, {"xsec": 0.007}), b=(other, {"xsec": 0.003}))
    assert told(cross_section=None, parts={name: keys | {"fileset": path} for name, keys in parts.items()}) == ""


@pytest.mark.slow
def test_simulation_joins_the_data_only_by_name(write, fileset):
    real, simulated = write(None, name="mixed_a.root"), write(np.ones(SIZE), name="mixed_b.root")
    marked = fileset(era=(real, {"isMC": False}), qcd=(simulated, {"isMC": "True"}))
    found = selected({"data": marked, "ttbar": {"files": marked, "scale": 0.1}}, input=BTAG)
    assert ([file.source.path for file in found.files], found.warnings) == ([real, simulated], [])
    assert (
        "calls simulation" in selected({"data": {"files": marked, "datasets": ["era", "qcd"]}}, input=BTAG).warnings[0]
    )
    assert "simulation beside real data" in selected({"data": [real, simulated]}, input=BTAG).warnings[0]
    assert selected({"data": simulated}, input=BTAG).warnings == []
    for swept in (fileset(era=(real, {}), qcd=(simulated, {})), real.replace("_a", "_*")):
        with pytest.raises(UserError, match=r"both data and simulation, such as .*mixed_b"):
            selected({"data": swept}, input=BTAG)


@pytest.mark.slow
@pytest.mark.parametrize(
    "roles", [("data", "ttbar"), ("ttbar", "zz"), ("zz", "signal"), ("data", "truth"), ("signal", "kl5")]
)
def test_the_same_events_in_two_roles(roles, write):
    def warnings(seeds, reweighted=False):
        made = {name: {"files": write(np.ones(SIZE), seed=seed), "scale": 0.1} for name, seed in seeds.items()}
        made["kl5"]["files"] = write(SPREAD[:SIZE], seed=seeds["kl5"]) if reweighted else made["kl5"]["files"]
        made["signal"]["kappa_lambda"], made["kl5"]["kappa_lambda"] = 1, 5
        return selected(made, backgrounds={"zz": made.pop("zz")}, signals={"kl5": made.pop("kl5")}, input=BTAG).warnings

    seeds = dict(zip(("data", "ttbar", "zz", "signal", "truth", "kl5"), count(1)))
    (warning,) = warnings(seeds | dict.fromkeys(roles, 9))
    assert set(roles) < set(warning.split())
    assert "kl5" not in roles or warnings(seeds | dict.fromkeys(roles, 9), reweighted=True) == []


@pytest.mark.slow
def test_a_copy_of_a_file_in_one_sample(write, told):
    one, other = (write(SPREAD[:400], sums(SPREAD), seed=7) for _ in range(2))
    parts = {name: {"files": path, "cross_section": 5} for name, path in {"a": one, "b": other}.items()}
    for said in (told([one, other]), told(cross_section=None, parts=parts)):
        assert said.startswith("signal holds the same events in several files")


def test_a_key_that_is_given_twice_in_json(write, tmp_path):
    data, path = write(None), tmp_path / "twice.json"
    path.write_text('{"era": ["a.root"], "era": ["b.root"]}')
    with pytest.raises(UserError, match='"era" appears twice'):
        selected({"data": path}, input=BTAG)
    path.write_text('{"1": [[1, 5]], "1": [[7, 9]]}')
    with pytest.raises(UserError, match='"1" appears twice'):
        selected({"data": data}, input=BTAG, filters={"golden_json": path})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "keys"), [("nano_tt_v12", {"sum_of_weights": 1e6}), ("nano_dy", {})])
def test_real_nanoaod_gives_no_warning(name, keys, write):
    signal = {"files": shared(f"formats/{name}.root"), "cross_section": 1} | keys
    signal["input"] = {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.01}}
    assert selected({"data": write(None), "signal": signal}, input=BTAG, luminosity=1).warnings == []
