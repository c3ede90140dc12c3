"""The plug-ins in processors/."""

import runpy

import numpy as np
import pytest
import torch

from hh4b_coffea import toy
from hh4b_coffea.background.networks.event.layout import Lanes
from hh4b_coffea.background.networks.event.network import Architecture, EventNetwork
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.work.tasks import SERIAL
from tests.support.events import multijet
from tests.support.ntuples import ROOT, friends, selected

EXAMPLES = ROOT / "processors"


def test_the_peers_and_the_twin_learn_the_toys_ratio(run, pair):
    methods = {
        "trees": f"{EXAMPLES}/boosted_reweighting.py:trees",
        "networks": f"{EXAMPLES}/network_ensemble.py:networks",
    }
    plugins = {"methods": methods, "fvt": f"{EXAMPLES}/torch_twin.py:fvt"}
    stored = friends(run(pair, plugins=plugins, methods=["fvt", *methods], network={"folds": 2}), "three_tag")
    sample = selected(pair).three_tag
    for method in ("fvt", *methods):
        odds = stored[f"w_{method}"][sample.entry] / sample.weight
        assert np.corrcoef(np.log(odds), np.log(toy.density_ratio(sample.jets)))[0, 1] > 0.6, method


@pytest.mark.parametrize(("name", "widths"), [("fvt", (8, 16)), ("svb", (16, 32))])
def test_the_twin_is_the_compiled_network(name, widths):
    events, view = multijet(64, 3, 2018, 0), FourJetView("whole", True, 2)
    compiled, twin = (
        EventNetwork(Architecture.of(view, *widths)),
        runpy.run_path(str(EXAMPLES / "torch_twin.py"))[name](),
    )
    compiled.parameters[:] = np.random.default_rng(0).normal(0, 0.2, len(compiled.parameters))
    rows = torch.tensor(view.inputs(events).T)
    twin(rows)
    layers = [one for one in twin.modules() if isinstance(one, torch.nn.Linear)]
    for layer, theirs in zip(layers, compiled.layers, strict=True):
        weight = torch.tensor(theirs.weight[: layer.out_features])
        assert weight[:, :-1].shape == layer.weight.shape
        layer.weight.data, layer.bias.data = weight[:, :-1], weight[:, -1]
    lanes = Lanes.of(np.zeros(64, int), np.arange(64))
    expected = lanes.gathered(compiled.logits(lanes.inputs(view, events, SERIAL), np.arange(4)))
    np.testing.assert_allclose(twin(rows).detach()[:, 0], expected, atol=1e-4)
