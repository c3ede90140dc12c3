"""The methods on arrays."""

import awkward as ak
import numpy as np
import pytest
import uproot
import vector
from hypothesis import given, settings
from hypothesis import strategies as st

from hh4b_coffea import UserError, toy
from hh4b_coffea.background import Events, estimate
from tests.support.ntuples import BTAG, QUICK, friends, selected

SMALL = {"network": QUICK["network"], "knn": {"k": 3, "debias": True}}


def random_jets(size, seed):
    return np.random.default_rng(seed).uniform([40, -2, -3, 2], [200, 2, 3, 15], (size, 4, 4))


def test_a_run_gives_the_same_weights_on_the_same_events(run, tmp_path):
    for year in toy.YEARS:
        rng = np.random.default_rng(year)
        toy.write_data(tmp_path / f"{year}.root", toy.data(year, rng, scale=0.08), year, rng)
    samples, keys = {"data": str(tmp_path / "{year}.root")}, {"years": dict.fromkeys(toy.YEARS), "input": BTAG}
    keys["selection"] = {"sideband_without": []}
    result = run(samples, **keys, uncertainty={"replicas": 2, "extrapolation": False}, seed=5)
    stored, found = friends(result, "data"), selected(samples, **keys)
    first_entry = np.array([0, uproot.open(tmp_path / "2017.root")["Events"].num_entries])

    def shuffled(sample, where):
        whole = sample.plane
        entry = first_entry[whole.year] + whole.entry
        near = np.hypot(whole.values["m_lead"] - 128.75, whole.values["m_subl"] - 128.75) < 70
        rows = np.random.default_rng(0).permutation(np.flatnonzero((whole.region == where) & (near | (where > 0))))
        return Events(whole.jets[rows, ::-1], others=whole.others[rows], year=2017 + whole.year[rows]), entry[rows]

    (control, in_cr), (target, in_sr) = shuffled(found.three_tag, 2), shuffled(found.three_tag, 1)
    sideband = shuffled(found.three_tag, 0)[0], shuffled(found.four_tag, 0)[0]
    models = estimate(
        control, shuffled(found.four_tag, 2)[0], target, sideband=sideband, replicas=2, seed=5, network=QUICK["network"]
    )
    assert list(models) == ["fvt", "ot_fvt", "ot_knn"]
    for method, model in models.items():
        np.testing.assert_array_equal(model.target, stored[f"w_{method}"][in_sr])
        np.testing.assert_array_equal(model.control, stored[f"w_{method}"][in_cr])
        np.testing.assert_allclose(model.replicas.T, stored[f"replicas_{method}"][in_sr], rtol=1e-6)


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_the_order_of_events_and_those_of_no_weight_change_nothing(seed):
    control, four_tag, target = (Events(random_jets(size, seed + size)) for size in (90, 40, 70))
    expected = estimate(control, four_tag, target, **SMALL)
    order, weight = np.random.default_rng(seed).permutation(75), np.arange(75) < 70
    padded = Events(np.concatenate([target.jets, random_jets(5, 1)])[order], weight[order])
    for method, model in estimate(control[::-1], four_tag, padded, workers=1, **SMALL).items():
        np.testing.assert_array_equal(model.target, np.append(expected[method].target, np.zeros(5))[order])
        np.testing.assert_array_equal(model.control[::-1], expected[method].control)
        assert model.replicas.shape == (0, 75)


def test_every_form_of_jets():
    jets, names = random_jets(6, 0), ("pt", "eta", "phi", "mass")
    records = ak.from_regular(ak.zip(dict(zip(names, jets.transpose(2, 0, 1), strict=True))))
    momenta = vector.zip({name: records[name] for name in names})
    cartesian = ak.zip({"px": momenta.px, "py": momenta.py, "pz": momenta.pz, "E": momenta.E, "btag": momenta.pt})
    plain = vector.array(dict(zip(names, jets.transpose(2, 0, 1), strict=True)))
    for form in (jets.tolist(), ak.Array(jets), records, ak.to_regular(records), momenta, cartesian, plain):
        np.testing.assert_allclose(Events(form).jets, jets, rtol=1e-9)
    for form in (jets[..., :3], records[["pt", "eta", "phi"]]):
        np.testing.assert_array_equal(Events(form).jets, jets * [1, 1, 1, 0])
    further = ak.concatenate([records, records[:, :1]], axis=1)
    others = Events(jets, others=further[ak.local_index(further) < np.arange(6)]).others
    assert (others[..., 0] > 0).sum(axis=1).tolist() == [0, 1, 2, 3, 4, 4]
    np.testing.assert_array_equal(others[2, :2], sorted(jets[2, :2].tolist(), reverse=True))
    assert Events(jets, others=further[:, :0]).others.shape == (6, 4, 4)
    with pytest.raises(ValueError, match="equally many jets"):
        Events(further[ak.local_index(further) <= np.arange(6)])


def test_a_network_learns_from_a_variable():
    rng = np.random.default_rng(0)
    shares = {"control": 0.5, "four_tag": 0.8, "target": 0.5}
    given = {
        name: Events(random_jets(3000, k), values={"flag": 7 * (rng.random(3000) < share)})
        for k, (name, share) in enumerate(shares.items())
    }
    models = estimate(
        **given, methods=["scaled", "fvt", "ot_fvt"], network={"folds": 2, "members": 1, "variables": ["flag"]}
    )
    found = {name: np.average(given["target"].values["flag"] > 0, weights=one.target) for name, one in models.items()}
    assert found == pytest.approx({"scaled": 0.5, "fvt": 0.8, "ot_fvt": 0.8}, abs=0.04)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"control": Events(random_jets(50, 0), -np.ones(50))}, "control has 50 negative weight"),
        ({"target": Events(random_jets(50, 0) * np.nan)}, "target has a NaN"),
        ({"four_tag": Events(random_jets(50, 0)[..., [1, 0, 2]])}, "four_tag has a jet whose pT is not positive"),
        ({"four_tag": Events(random_jets(50, 0), year=2018)}, "has no events of positive weight"),
        ({"target": random_jets(50, 0)}, "target must be Events"),
        ({"methods": ["ot"]}, '"ot" is not one of'),
        ({"knn": {"kk": 3}}, 'unknown key "knn.kk"'),
        ({"network": {"variables": ["ht"]}}, '"ht", which is not among the values of control'),
        ({"sideband": Events(random_jets(2, 0))}, "a pair of Events"),
    ],
)
def test_mistakes_are_named(change, message):
    given = {name: Events(random_jets(50, k)) for k, name in enumerate(("control", "four_tag", "target"))}
    with pytest.raises(UserError, match=message):
        estimate(**given | change)
