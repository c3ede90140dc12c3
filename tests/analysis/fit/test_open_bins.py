"""``blind: partial``: which events are opened, what they test, and that nothing depends on the others."""

import json

import numpy as np
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import hh4b_coffea
from hh4b_coffea import UserError
from hh4b_coffea.analysis.fit.open_bins import OPEN_SHARE, signal_poor
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.outputs import writing
from tests.support.ntuples import BTAG, QUICK, friends, nanoaod, toy_events, write_tree

THREE_TAG, FOUR_TAG = 7000, 4000
TAGS = np.repeat([3, 4], [THREE_TAG, FOUR_TAG])
JETS = np.concatenate([toy_events("three_tag", THREE_TAG, 0)[0], toy_events("four_tag", FOUR_TAG, 1)[0]])


def write_data(path, jets=JETS, tags=TAGS, untagged=slice(0)):
    """The ``untagged`` events stay in the file, with jets too soft to be selected."""
    jets = jets.copy()
    jets[untagged, :, 0] = 20
    return write_tree(path, nanoaod(jets, np.ones(len(jets), np.float32), tags))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("partial")


@pytest.fixture(scope="module")
def analysed(folder):
    """Always under one file name, into the same folder or another."""
    signal = write_tree(folder / "signal.root", nanoaod(*toy_events("signal", 2500, 2), 4))
    config = QUICK | {
        "samples": {"data": folder / "data.root", "signal": {"files": signal, "scale": 0.02}},
        "input": BTAG,
        "methods": ["fvt"],
        "network": {"epochs": 6, "folds": 2, "members": 1},
        "uncertainty": {"replicas": 4},
    }

    def analysed(out, data=(), figures=(), **keys):
        write_data(folder / "data.root", **dict(data))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(writing, "to_draw", lambda plots, _: [plots[name] for name in figures])
            return hh4b_coffea.run(config | keys, folder / out, executor="iterative", quiet=True)

    return analysed


@pytest.fixture(scope="module")
def whole(analysed):
    result = analysed("whole", blind=False)
    return result.summary, friends(result, "data")


@pytest.fixture(scope="module")
def partial(analysed):
    return analysed("partial", blind="partial", figures=["open_bins", "m_hh_open", "steps_in_open_bins"])


@pytest.fixture(scope="module")
def hidden(whole, partial):
    return (TAGS == 4) & (whole[1]["region"] == 1) & (friends(partial, "data")["region"] == 0)


@given(st.lists(st.tuples(st.floats(1e-3, 50), st.floats(0.5, 1e4)), min_size=1, max_size=30), st.floats(0.01, 100))
def test_the_poorest_bins_hold_little_of_the_sensitivity(bins, strength):
    signal, background = np.array(bins).T
    poor, sensitivity = signal_poor(signal, background), signal**2 / background
    assert sensitivity[poor].sum() <= OPEN_SHARE * sensitivity.sum() * (1 + 1e-9)
    assert (signal / background)[poor].max(initial=0) <= (signal / background)[~poor].min()
    assert signal_poor(strength * signal, background).sum() == pytest.approx(poor.sum(), abs=1)


@pytest.mark.slow
def test_the_open_bins_show_the_true_counts_and_change_no_limit(whole, partial, hidden):
    (summary, branches), opened = whole, partial.summary["open_bins"]
    in_sr = (TAGS == 4) & (branches["region"] == 1)
    counts = np.bincount(branches["fit_bin"][in_sr])
    shown = np.array([count is not None for count in opened["data"]])
    assert [count for count in opened["data"] if count is not None] == counts[shown].tolist()
    assert not shown[-1]
    assert 10 < hidden.sum() == counts[~shown].sum() < in_sr.sum() / 2
    for name, values in friends(partial, "data").items():
        if name not in ("tags", "sideband"):
            np.testing.assert_array_equal(values[~hidden], branches[name][~hidden])
    assert partial.summary["limits"]["fvt"]["observed"] is None
    assert partial.summary["uncertainties"] == summary["uncertainties"]
    assert opened["methods"]["fvt"]["goodness_of_fit"]["p"] > 0.01
    assert not any("open bins" in warning for warning in partial.summary["warnings"])
    assert "Partly blind" in (partial.path / "report.html").read_text()


def contents(path):
    """Without what tells when a file was written."""
    if path.suffix == ".root":
        with uproot.open(path) as file:
            parts = {name: one for name, one in file.items(cycle=False) if not hasattr(one, "subdirectories")}
            return {
                name: {key: values.tobytes() for key, values in one.arrays(library="np").items()}
                if hasattr(one, "num_entries")
                else one.values(flow=True).tobytes()
                for name, one in parts.items()
                if hasattr(one, "num_entries") or hasattr(one, "axes")
            }
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return {name: arrays[name].tobytes() for name in arrays if name != "key"}
    if path.name == "summary.json":
        return {key: value for key, value in json.loads(path.read_text()).items() if key != "seconds"}
    return path.read_bytes()


@pytest.mark.slow
def test_nothing_written_depends_on_the_hidden_events(analysed, partial, hidden):
    figures = [path.stem for path in (partial.path / "plots").glob("*.png")]
    other = analysed("without", {"untagged": hidden}, sorted(figures), blind="partial")
    ours, theirs = ({path.relative_to(one.path) for path in one.path.rglob("*.*")} for one in (partial, other))
    assert ours == theirs
    for name in ours:
        if (partial.path / name).is_file() and name.name != "report.html":
            first, second = contents(partial.path / name), contents(other.path / name)
            if name.name == "summary.json":
                first["stages"], second["stages"] = (sorted(one["stages"]["computed"]) for one in (first, second))
            assert first == second, name


@pytest.mark.slow
def test_a_nonclosure_inside_the_sr_shows_once_bins_are_opened(analysed, whole):
    branches = whole[1]
    in_sr = (TAGS == 4) & (branches["region"] == 1)
    heavy = in_sr & (branches["m_hh"] > np.median(branches["m_hh"][in_sr]))
    lost = heavy & (np.arange(len(TAGS)) % 2 == 0)
    summary = analysed("whole", {"untagged": lost}, blind="partial").summary
    assert summary["validation"]["regions"] == whole[0]["validation"]["regions"]
    assert (whole[0]["validation"]["verdict"], summary["validation"]["verdict"]) == ("passed", "failed")
    assert summary["open_bins"]["steps"]["p"] < 1e-3
    assert any("before you open the rest" in warning for warning in summary["warnings"])
    assert "misfit" not in summary


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"blind": "half"}, "must be true, false or partial"),
        ({"blind": "partial"}, "needs a signal and a method"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(UserError, match=message):
        load_config({"samples": {"data": "none.root"}} | keys)
