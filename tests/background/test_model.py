"""The model that users keep."""

import json
import warnings

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from hh4b_coffea import UserError
from hh4b_coffea.background import BackgroundModel, Events, estimate, train
from tests.support.events import multijet
from tests.support.ntuples import QUICK, ROOT
from tests.support.reference import random_events
from tests.support.tables import loose_and_tight, true_ratio

OPTIONS = {"methods": ["scaled", "fvt", "ot_fvt", "ot_knn"], "replicas": 2, "network": QUICK["network"]}


def samples(kind):
    """control, four_tag, target, and further events like the target."""
    if kind == "values":
        return *loose_and_tight(1500, 0), loose_and_tight(900, 1)[0], loose_and_tight(900, 2)[0]
    if kind == "three jets":
        return [Events(random_events(size, size, jets=3)) for size in (500, 300, 400, 401)]
    return [multijet(size, tags, 2017, size) for size, tags in [(500, 3), (300, 4), (400, 3), (401, 3)]]


def assert_same(first, second):
    assert list(first) == list(second)
    for method in first:
        for part in ("target", "control", "replicas", "outside"):
            np.testing.assert_array_equal(getattr(first[method], part), getattr(second[method], part))


@pytest.mark.parametrize("kind", ["four jets", "three jets", "values"])
def test_a_saved_model_gives_the_same_weights_and_holds_no_four_tag_event(kind, tmp_path):
    control, four_tag, target, further = samples(kind)
    model = train(control, four_tag, target, **OPTIONS)
    model.save(tmp_path / "model.npz")
    loaded = BackgroundModel.load(tmp_path / "model.npz")
    assert_same(loaded.predict(target), estimate(control, four_tag, target, **OPTIONS))
    assert_same(loaded.predict(further), model.predict(further))

    with np.load(tmp_path / "model.npz", allow_pickle=False) as file:
        numbers = np.concatenate([array.ravel() for array in file.values() if array.dtype.kind == "f"])
    for events, is_held in [(target, True), (four_tag, False)]:
        pt = events.jets[..., 0] if events.jet_count else events.values["pt"]
        assert (np.isin(pt.astype(np.float32), numbers.astype(np.float32)).mean() > 0.01) == is_held


def test_an_events_weight_does_not_depend_on_those_that_come_with_it():
    control, four_tag, target, further = samples("values")
    model = train(control, four_tag, target, **OPTIONS)
    whole = model.predict(further)
    for method, part in model.predict(further[::-3], workers=1).items():
        np.testing.assert_allclose(part.target, whole[method].target[::-3], rtol=1e-6)


@pytest.mark.slow
def test_further_events_get_the_true_yield_and_those_outside_a_warning():
    control, four_tag = loose_and_tight(20_000, 0)
    model = train(control, four_tag, loose_and_tight(6000, 1)[0])
    further, _ = loose_and_tight(12_000, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = model.predict(further)
    for method in found:
        assert found[method].target.sum() == pytest.approx(true_ratio(further.values).sum(), rel=0.04)
    assert found["fvt"].outside.mean() < 0.02

    far_harder = Events(values=further.values | {"pt": 30 * further.values["pt"]})
    with pytest.warns(UserWarning, match='have "pt" beyond its range'):
        assert model.predict(far_harder)["fvt"].outside.mean() > 0.9


def test_ones_own_classifier_is_used_and_named_as_missing_once_saved(tmp_path):
    control, four_tag = loose_and_tight(8000, 0)
    target, _ = loose_and_tight(900, 1)
    model = train(control, four_tag, target, ["fvt", "ot_fvt"], classifier=LogisticRegression())
    assert np.corrcoef(model.predict(target)["fvt"].target, true_ratio(target.values))[0, 1] > 0.9
    with pytest.warns(UserWarning, match="lacks fvt"):
        model.save(tmp_path / "model.npz")
    loaded = BackgroundModel.load(tmp_path / "model.npz")
    assert (loaded.methods, loaded.missing) == (["ot_fvt"], ["fvt"])


def test_other_events_and_other_files_are_refused(tmp_path):
    control, four_tag, target, further = samples("values")
    model = train(control, four_tag, target, "fvt", network=QUICK["network"])
    with pytest.raises(UserError, match='"eta_jet", which is not among the values'):
        model.predict(Events(values={name: further.values[name] for name in ("pt", "n_jets", "flag")}))
    with pytest.raises(UserError, match="has 4 jets"):
        model.predict(Events(random_events(5, 0)))

    model.save(tmp_path / "model.npz")
    np.savez(tmp_path / "later.npz", **dict(np.load(tmp_path / "model.npz")) | {"format_version": 99})
    with pytest.raises(UserError, match="format version 99"):
        BackgroundModel.load(tmp_path / "later.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "model.npz").read_bytes()[:500])
    for path in (tmp_path / "cut.npz", tmp_path / "none.npz", ROOT / "tests/stored/format_3/models/fvt.npz"):
        with pytest.raises(UserError, match="is not a stored background model"):
            BackgroundModel.load(path)


@pytest.mark.parametrize("kind", ["four_jets", "three_jets", "values"])
def test_models_of_format_1_still_open(kind):
    """These files must never be regenerated."""
    folder = ROOT / "tests" / "stored" / "model_1"
    expected = json.loads((folder / "expected.json").read_text())[kind]
    found = BackgroundModel.load(folder / f"{kind}.npz").predict(Events(**expected["events"]))
    assert list(found) == list(expected["weights"])
    for method, weights in expected["weights"].items():
        np.testing.assert_allclose([found[method].target, *found[method].replicas], weights, rtol=1e-4)
