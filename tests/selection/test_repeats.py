"""No event of data counts twice unasked, and no distinct event is taken for a repeat."""

import numpy as np
import pytest

from hh4b_coffea import UserError
from tests.support.ntuples import BTAG, friends, hh4bsim, nanoaod, selected, write_tree

SIZE = 900
ENTRY = np.arange(SIZE)
TAGS = np.where(ENTRY % 3, 3, 4)


@pytest.fixture
def write(events, tmp_path):
    def write(name, rows=ENTRY, stretch=1, tags=TAGS, ids=True, **own):
        """Event numbers differ only beyond the 53 bits of a double."""
        jets, weight = (values[:SIZE] for values in events["three_tag"])
        branches = nanoaod(jets * np.float32([stretch, 1, 1, 1]), weight, tags)
        del branches["genWeight"]
        if ids:
            number = np.uint64(2**63) + ENTRY.astype(np.uint64)
            branches |= {"run": np.full(SIZE, 300_000, "u4"), "luminosityBlock": ENTRY // 500, "event": number}
        branches |= {key: np.broadcast_to(value, SIZE).copy() for key, value in own.items()}
        return write_tree(tmp_path / f"{name}.root", {key: values[rows] for key, values in branches.items()})

    return write


def assert_as_if_once(found, once):
    for category in ("three_tag", "four_tag"):
        one, other = getattr(found, category), getattr(once, category)
        assert one.cutflow | {"read": 0} == other.cutflow | {"read": 0}
        np.testing.assert_array_equal(one.plane.jets, other.plane.jets)


@pytest.mark.slow
@pytest.mark.parametrize("blind", [True, False])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({}, {"stretch": 1.1, "tags": 7 - TAGS}),
        ({"ids": False}, {"ids": False}),
        ({}, {"ids": False}),
        ({"ids": False}, {}),
        ({"run": 1}, {"run": 1}),
        ({"event": 0}, {"event": 0}),
    ],
)
def test_the_first_copy_is_kept(first, second, blind, write):
    paths = [write("a", np.r_[ENTRY, 5, 5, 100:200], **first), write("b", ENTRY[:300][::-1], **second)]
    found = selected({"data": paths}, input=BTAG, blind=blind, chunk_size=700 if blind else 10_000)
    assert_as_if_once(found, selected({"data": write("once", **first)}, input=BTAG, blind=blind))
    counted = found.files[0].tagged.entry if blind else ENTRY  # While blind, both copies must be shown events.
    assert found.files[0].repeats.copies == np.isin(np.r_[5, 5, 100:200], counted).sum()
    assert blind or found.files[1].repeats.copies == 300
    assert f"{sum(file.repeats.copies for file in found.files)} events of data are repeats" in found.told
    assert ("share only" in found.told) == ("stretch" in second)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ids",
    [
        {"ids": False},
        {"run": 1, "luminosityBlock": 1, "event": ENTRY % 450},
        {"luminosityBlock": 1, "event": ENTRY % 450, "genWeight": 1.0},
        {"run": 300_000 + ENTRY // 450, "luminosityBlock": 1, "event": ENTRY % 450},
        {"event": 0},
        {"event": -1, "luminosityBlock": ENTRY // 2},
        {"event": 1, "luminosityBlock": ENTRY // 2},
        {"event": ENTRY % 120},
        {"event": (2**25 + ENTRY).astype("f4")},
        {"event": ENTRY << 32},
    ],
)
def test_distinct_events_pass_in_silence(ids, write):
    paths = [write("a", ENTRY[:450], **ids), write("b", ENTRY[450:], **ids)]
    assert selected({"data": paths}, input=BTAG).told == ""
    found = selected({"data": paths}, input=BTAG, blind=False)
    assert (found.told, found.three_tag.cutflow["tagged"], found.four_tag.cutflow["tagged"]) == ("", 600, 300)


@pytest.mark.slow
def test_no_executor_changes_which_copy_is_kept(write):
    samples = {"data": [write("a", ENTRY[::-1]), write("b", stretch=1.1)]}
    found = selected(samples, "futures", input=BTAG, chunk_size=200)
    assert_as_if_once(found, selected({"data": write("once")}, input=BTAG))


def test_years_number_their_events_apart(write, tmp_path):
    write("a"), write("b", stretch=1.1)
    found = selected({"data": tmp_path / "{year}.root"}, input=BTAG, years={"a": {}, "b": {}}, blind=False)
    assert (found.told, found.four_tag.cutflow["tagged"]) == ("", 600)


def test_between_the_categories_the_four_tag_copy_stays(events, write, tmp_path):
    both = selected({"three_tag": write("a"), "four_tag": write("b")}, input=BTAG, blind=False)
    assert (both.told, both.three_tag.cutflow["tagged"], both.four_tag.cutflow["tagged"]) == ("", 600, 300)
    jets, weight = events["three_tag"]
    three, four, copy = (
        write_tree(tmp_path / f"{name}.root", hh4bsim(jets[:size], weight[:size]), "Tree")
        for name, size in {"three": 900, "four": 200, "copy": 200}.items()
    )
    found = selected({"three_tag": three, "four_tag": four, "signal": copy}, blind=False)
    assert (found.three_tag.entry.min(), found.three_tag.cutflow["tagged"]) == (200, 700)
    assert found.four_tag.cutflow["tagged"] == found.signal.cutflow["tagged"] == 200
    with pytest.raises(UserError, match=r"every three_tag event.*repeated_events: keep"):
        selected({"three_tag": copy, "four_tag": four})


def test_friend_trees_the_summary_and_stored_stages(write, run):
    paths = [write("a"), write("b", ENTRY[:300])]
    once = friends(run({"data": paths[0]}, out="once", input=BTAG, methods=[], blind=False), "data")
    for treatment in ("keep", "drop"):
        result = run({"data": paths}, input=BTAG, methods=[], repeated_events=treatment, blind=False)
        assert result.summary["repeated_events"] == {"data": 300}
        assert sum("300 events of data" in warning for warning in result.summary["warnings"]) == 1
        for name in ("tags", "region", "m_hh"):
            expected = np.r_[once[name], once[name][:300] * (treatment == "keep")]
            np.testing.assert_array_equal(friends(result, "data")[name], expected)
