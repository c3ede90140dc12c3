"""Learning the ratio of two weighted samples, with any kind of classifier."""

from dataclasses import replace

from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.classifier import Classifier, Labelled, TrainingResult
from hh4b_coffea.background.networks.event.classifier import train_event_networks
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.background.networks.user.classifier import UserClassifier, train_user_models
from hh4b_coffea.work.tasks import SERIAL, Pool


def learn(classes: Classes, recipe: Recipe, pool: Pool = SERIAL) -> TrainingResult:
    """Train by plain weighted cross-entropy, so that the odds are the ratio of the classes' weighted densities."""
    if recipe.user_code:
        return train_user_models(recipe.user_code, classes, recipe, pool)
    if recipe.model == "paper":
        from hh4b_coffea.background.networks.paper.classifier import train_paper_networks  # torch takes seconds.

        return train_paper_networks(classes, recipe, pool)
    return train_event_networks(classes, recipe, pool)


def calibrated(learnt: TrainingResult, classes: Classes, bends: bool = False) -> Classifier:
    """The classifier, calibrated on its held-out logits."""
    labelled = Labelled(classes.label, classes.events.weight, classes.events.year)
    return learnt.classifier.calibrated_on(learnt.held_out, labelled, bends)


def with_its_code(classifier: Classifier, recipe: Recipe) -> Classifier:
    """A classifier from a stored stage, ready to score. A stage holds a user's models, but not their code."""
    if isinstance(classifier, UserClassifier) and recipe.user_code:
        return replace(classifier, code=recipe.user_code)
    return classifier
