"""The closure test's interval holds the noise of the training."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from hh4b_coffea import toy
from hh4b_coffea.analysis.closure.training_noise import fold_agreement, variance_factor
from hh4b_coffea.analysis.closure.two_sample import TwoSamples, classifier_test
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.learning import learn
from hh4b_coffea.config.loading import load_config


def recipe(**network):
    return RunRecipes.of(load_config({"samples": {"data": "unread.root"}, "network": network})[0]).closure


def multijet(size, seed):
    made = toy.multijet(size, 3, 2018, np.random.default_rng(seed))
    return Events(made.jets, np.ones(size), made.others)


@pytest.mark.parametrize("agreement", [0, 0.3, 0.7, 0.95])
def test_the_formula_against_a_simulation_of_its_model(agreement):
    directions = 40
    difference = np.sqrt(agreement / (1 - agreement))
    first, second = np.random.default_rng(0).normal(difference, 1, (2, 20_000, directions))
    lengths = np.linalg.norm([first, second], axis=2)
    separation = (first * second).sum(axis=1) * (1 / lengths).mean(axis=0)
    with_fixed_networks = 1 / 2
    assert separation.var() / with_fixed_networks == pytest.approx(variance_factor(agreement), rel=0.05)


@pytest.mark.slow
def test_the_interval_covers_for_like_samples():
    tests, size, settings = 120, 500, recipe()
    events = multijet(2 * size * tests, 0)
    covered = []
    for start in range(0, len(events), 2 * size):
        middle = start + size
        found = classifier_test(settings, TwoSamples(events[start:middle], events[middle : middle + size]))
        covered.append(found.low < 0.5 < found.high)
    assert binomtest(sum(covered), tests, 0.95, alternative="less").pvalue > 0.05


@pytest.mark.parametrize("architecture", ["event", "paper"])
def test_the_folds_agree_only_on_a_real_difference(architecture):
    events, settings = multijet(3000, 1), recipe(architecture=architecture, epochs=6, members=1)
    model, alike = events[:1500], events[1500:]
    harder = replace(alike, jets=alike.jets * [1.5, 1, 1, 1.5])
    agreements = []
    for reference in (alike, harder):
        classes = Classes.balanced(model, reference)
        agreements.append(fold_agreement(learn(classes, settings), classes.events))
    assert agreements[0] < 0.6
    assert agreements[1] > 0.85
