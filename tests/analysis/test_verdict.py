"""One verdict and one warning from all the tests, and a normalisation that is far from 1."""

import numpy as np
import pytest

from hh4b_coffea.analysis.validation import verdict as judging
from hh4b_coffea.analysis.validation.verdict import Check, verdict, verdict_warning
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.higgs_candidates import pair_jets
from hh4b_coffea.selection.regions import SR, MassRegions
from tests.support.ntuples import hh4bsim, toy_events, write_tree

Kind = judging.Test


@pytest.mark.parametrize(
    ("checks", "word"),
    [
        ([], "untested"),
        ([Check(Kind.CATEGORIES, 0.5, "")], "untested"),
        ([Check(Kind.CATEGORIES, 1e-4, "Bad.")], "failed"),
        ([Check(Kind.REGIONS, 0.5, ""), Check(Kind.SR_FIT, 0.03, "")], "passed"),
        ([Check(Kind.REGIONS, 0.5, ""), Check(Kind.OPEN_STEPS, 0.003, "Bad.")], "doubtful"),
        ([Check(Kind.REGIONS, 0.5, ""), Check(Kind.OPEN_STEPS, 0.002, "Bad.")], "failed"),
        ([Check(Kind.REGIONS, 0.5, ""), Check(Kind.METHODS, 1e-9, "Bad.", can_fail=False)], "doubtful"),
    ],
)
def test_the_verdict_and_the_warning_agree(checks, word):
    assert verdict(checks) == word
    warning = verdict_warning("FvT", checks)
    assert warning.endswith("Bad.") if word in ("failed", "doubtful") else warning is None


def in_the_sr(jets):
    values = pair_jets(jets.astype(float), Selection()).values
    return MassRegions.of(Selection()).codes(values["m_lead"], values["m_subl"]) == SR


def unblinded(run, folder, factor, methods):
    """A run whose four-tag SR events have their weights times ``factor(jets)``."""
    jets, weight = toy_events("four_tag", 4000, 1)
    weight = weight * np.where(in_the_sr(jets), factor(jets), 1).astype(np.float32)
    made = {"three_tag": toy_events("three_tag", 8000, 0), "four_tag": (jets, weight)}
    made["signal"] = toy_events("signal", 1500, 2)
    samples = {kind: [write_tree(folder / f"{kind}.root", hh4bsim(*one), "Tree")] for kind, one in made.items()}
    settings = {"uncertainty": {"replicas": 4}, "network": {"epochs": 6, "folds": 2, "members": 1}}
    return [run(samples, blind=blind, methods=methods, **settings).summary for blind in (True, False)]


def test_one_bad_fit_gives_one_warning(run, tmp_path):
    def doubled_where_soft(jets):
        return np.where(jets[..., 0].sum(axis=1) < np.median(jets[..., 0].sum(axis=1)), 2.5, 0.5)

    blind, seen = unblinded(run, tmp_path, doubled_where_soft, ["fvt", "ot_fvt", "ot_knn"])
    assert (blind["validation"]["verdict"], seen["validation"]["verdict"]) == ("passed", "failed")
    assert len(seen["warnings"]) == len(blind["warnings"]) + 1
    assert any(warning.startswith("FvT failed validation") for warning in seen["warnings"])


@pytest.mark.parametrize(("factor", "words"), [(2, "far from 1"), (8, "at its bound of 5")])
def test_the_absorbed_signal_follows_a_normalisation_that_is_named(run, tmp_path, factor, words):
    blind, seen = unblinded(run, tmp_path, lambda jets: factor, ["fvt"])
    assert any("normalisation in SR" in warning and words in warning for warning in seen["warnings"])
    assert seen["validation"]["verdict"] != "passed"
    fitted = seen["fit"]["fvt"]["best_fit"]["pulls"]["background_normalisation"][0]
    before, after = (summary["fit"]["fvt"]["absorbed"]["yields"] for summary in (blind, seen))
    assert after["four_tag"] == before["four_tag"]
    assert after["sideband"] / before["sideband"] == pytest.approx(fitted, rel=0.02)
    net = sum(seen["fit"]["fvt"]["channels"]["SR"]["signal"])
    assert net == pytest.approx(before["four_tag"] - fitted * before["sideband"], rel=0.02)
