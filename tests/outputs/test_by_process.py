"""The workspace with one sample for each process, held against pyhf's own fits."""

import json

import numpy as np
import pyhf
import pytest

import hh4b_coffea
from hh4b_coffea.outputs.cards.agreement import limit_shifts
from hh4b_coffea.outputs.cards.by_process import joined_by_process
from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.outputs.stored_couplings import read_coupling_model
from hh4b_coffea.outputs.stored_fit import read_fit_model
from hh4b_coffea.stats.limits import limits
from tests.support.fit_cases import two_years, unblinded
from tests.support.ntuples import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def counts_at(model, name, value):
    point = np.array(model.config.suggested_init(), float)
    point[model.config.poi_index] = 3
    point[model.config.par_slice(name)] = value
    return model.expected_actualdata(point)


def test_it_has_the_released_counts_at_one_sigma_and_the_same_errors():
    released = workspace(two_years())
    joined = joined_by_process(json.loads(json.dumps(released)))
    assert [sample["name"] for sample in joined["channels"][0]["samples"]] == ["signal", "multijet", "ttbar"]
    first, second = (pyhf.Workspace(specification).model() for specification in (released, joined))
    assert set(first.config.par_order) == set(second.config.par_order)
    for name in two_years().nuisances:
        for side in (-1, 1):
            np.testing.assert_allclose(counts_at(second, name, side), counts_at(first, name, side), rtol=1e-10)
    for name in ("template_2017", "signal_template_2018"):
        np.testing.assert_allclose(second.config.param_set(name).width(), first.config.param_set(name).width())


@pytest.mark.slow
@pytest.mark.parametrize(("tilt", "is_notable"), [(0.05, False), (0.8, True)])
def test_the_stated_shift_of_its_limit_is_that_which_pyhf_finds(tilt, is_notable):
    model = unblinded(two_years(tilt=tilt), 5)
    ours, joined = limits(model), joined_by_process(workspace(model))
    space = pyhf.Workspace(joined)
    pdf = space.model()

    def assert_near_pyhf(shift, limit, which):
        """Within 0.004, or 30% of pyhf's shift. Its CLs at the two ends of that range decide it."""
        ends = [shift - 0.004, shift + 0.004, shift / 1.3, shift / 0.7]
        below, above = (
            pyhf.infer.hypotest((1 + end) * limit, space.data(pdf), pdf, return_expected=True)[which]
            for end in (min(ends), max(ends))
        )
        assert below > 0.05 > above

    stated = limit_shifts(model, ours, joined)
    assert_near_pyhf(stated.observed, ours.observed, 0)
    assert_near_pyhf(stated.expected, ours.median, 1)
    assert (abs(stated.largest) > 0.01) == is_notable


@pytest.mark.parametrize("version", [1, 2, 3])
def test_older_folders_have_their_yields_as_a_table(version):
    result = hh4b_coffea.load(ROOT / "tests" / "stored" / f"format_{version}")
    (multijet,) = result.table("yields").query("process == 'multijet'").itertuples()
    assert multijet.prefit in result.summary["yields"].values()
    assert 0 < multijet.prefit_error < 0.5 * multijet.prefit


def test_stored_fits_give_the_limits_of_their_runs():
    folder = ROOT / "tests" / "stored" / "fit_1"
    expected = json.loads((folder / "expected.json").read_text())
    assert limits(read_fit_model(folder / "model.npz")).observed == pytest.approx(expected["model"], rel=1e-3)
    at_zero = read_coupling_model((folder / "couplings.npz").read_bytes(), "it").at({"kappa_2v": 0}, "vbf")
    assert limits(at_zero).observed == pytest.approx(expected["vbf_at_kappa_2v_0"], rel=1e-3)
