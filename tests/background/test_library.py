"""The library stands alone, and is given its distance and its networks' inputs."""

import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.training import train_methods
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.background.transport.coupling import find_coupling
from hh4b_coffea.background.transport.metric import Partners
from hh4b_coffea.background.transport.problem import TransportProblem
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import SERIAL
from tests.support.reference import optimal_plan, random_events


@dataclass(frozen=True)
class Euclidean:
    """A metric on the values x and y, which searches the whole matrix."""

    def points(self, events):
        return np.column_stack([events.values["x"], events.values["y"]])

    def sizes(self, points):
        return np.exp(points[:, 0])

    def paired(self, x, y, rows, columns):
        return np.linalg.norm(x[rows] - y[columns], axis=1)

    def search(self, x, y):
        return WholeMatrix(cdist(x, y))

    def least_scale(self, x, y):
        return 1e-3


@dataclass(frozen=True)
class WholeMatrix:
    distance: np.ndarray

    def best(self, rows, k, pool, v, threshold, hasty):
        distance = np.pad(self.distance[rows], ((0, 0), (0, k)), constant_values=np.inf)
        score = distance - np.pad(v, (0, k))
        column = np.argsort(score, axis=1, kind="stable")[:, :k]
        distance, score = (np.take_along_axis(values, column, 1) for values in (distance, score))
        found = score < threshold[:, None]
        return Partners(
            np.where(found, column, -1), np.where(found, distance, np.inf), np.minimum(score, threshold[:, None])
        )


@dataclass(frozen=True)
class TwoValues:
    """A view, and its own maker."""

    variables = ()
    size = event_inputs = 2
    hardness_row = 0

    def view(self, classes, variables):
        return self

    def inputs(self, events):
        return np.array([events.values["x"], events.values["y"]], np.float32)


def gaussian(size, x, y, seed):
    """Their jets are noise, and only deal the events into folds."""
    rng = np.random.default_rng(seed)
    return Events(random_events(size, seed), values={"x": rng.normal(x, 1, size), "y": rng.normal(y, 1, size)})


@pytest.mark.slow
def test_it_loads_no_config_selection_or_plugin():
    code = "import sys; from hh4b_coffea.background import estimate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    ours = {name.split(".")[1] for name in loaded if name.startswith("hh4b_coffea.")}
    assert ours == {"arrays", "background", "errors", "sections", "stats", "work"}
    assert not {"awkward", "coffea", "matplotlib", "torch", "uproot"} & set(loaded)


def test_the_solver_is_exact_under_another_metric():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(450, 2)), rng.normal(1, 2, size=(500, 2))
    a, b = rng.uniform(0.5, 2, 450), rng.uniform(0.5, 2, 500)
    coupling = find_coupling(TransportProblem(x, y, a, b, Euclidean()), 1, SERIAL)
    assert coupling.cost == pytest.approx((optimal_plan(a, b, cdist(x, y)) * cdist(x, y)).sum(), rel=1e-8)


@pytest.mark.slow
def test_every_method_works_with_another_metric_and_other_inputs():
    """Four-tag events have an x that is higher by 0.5, in the control region and so in the target."""
    usual = MethodOptions(network={"folds": 2, "members": 1, "variables": ["x", "y"]}).settings()
    fvt, coarse = (replace(how, recipe=replace(how.recipe, sees=TwoValues())) for how in (usual.fvt, usual.reweighting))
    settings = replace(usual, fvt=fvt, reweighting=coarse, transport_metric=Euclidean(), knn_metric=Euclidean())
    target = gaussian(1500, 0, 0.5, seed=2)
    extrapolation = Extrapolation(gaussian(2000, 0, 0, seed=0), gaussian(2000, 0.5, 0, seed=1), target)
    predictions = train_methods(extrapolation, settings, Resources()).predictions
    means = {method: np.average(target.values["x"], weights=found.target) for method, found in predictions.items()}
    assert means == pytest.approx({"scaled": 0, "fvt": 0.5, "ot_fvt": 0.5, "ot_knn": 0.5}, abs=0.1)
