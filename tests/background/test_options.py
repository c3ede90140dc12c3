"""Keys that choose for others: what they choose, and that they say so."""

import pytest

from hh4b_coffea.background.options import MethodOptions

PAPERS = {"width": 6, "epochs": 10, "members": 1, "batch_size": 512}


@pytest.mark.parametrize("rate", [0.01, "0.01", "1e-2", "0.010"])
def test_the_papers_values_mean_its_network_however_they_are_spelt(rate):
    options = MethodOptions(network=PAPERS | {"learning_rate": rate, "width": "6"})
    assert options.network.architecture == "paper"
    assert [choice.split(",")[0] for choice in options.choices()] == ["network has all of the paper's values"]


@pytest.mark.parametrize(
    "network", [PAPERS, PAPERS | {"learning_rate": 0.02}, PAPERS | {"learning_rate": 0.01, "architecture": "event"}]
)
def test_any_other_values_mean_ours(network):
    options = MethodOptions(network=network)
    assert (options.network.architecture, list(options.choices())) == ("event", [])


@pytest.mark.parametrize(
    ("keys", "debias", "reweights", "told"),
    [
        ({}, True, True, []),
        ({"knn": {"k": 20}}, False, False, ["knn.k", "knn.debias"]),
        ({"knn": {"k": 20, "debias": True}}, True, True, []),
        ({"knn": {"debias": False}}, False, False, ["knn.debias"]),
        ({"knn": {"radius": 2}, "transport": {"reweight": False}}, False, False, ["knn.radius"]),
        ({"knn": {"k": 20}, "methods": ["fvt"]}, False, False, []),
    ],
)
def test_the_user_is_told_whenever_one_key_has_chosen_for_another(keys, debias, reweights, told):
    options = MethodOptions(**keys)
    settings = options.settings()
    assert (settings.sharing.debias, settings.used_reweighting is not None) == (debias, reweights)
    assert [choice.split()[0] for choice in options.choices()] == told
