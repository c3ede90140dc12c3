"""Learning the ratio of two weighted samples, with any kind of classifier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Union

import numpy as np
from scipy.special import logsumexp

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks import classifier, own_classifier
from hh4b_coffea.background.networks.classifier import Classifier, TrainingSet
from hh4b_coffea.background.networks.inputs import Detail, View
from hh4b_coffea.background.networks.own_classifier import OwnClassifier
from hh4b_coffea.background.networks.training import Training
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.work.tasks import SERIAL, Pool

if TYPE_CHECKING:
    from hh4b_coffea.background.networks.paper_classifier import PaperClassifier

AnyClassifier = Union[Classifier, OwnClassifier, "PaperClassifier"]
# Their inputs take half a kilobyte each. A larger class is thinned, and the rest of it made heavier.
MOST_IN_CLASS = 1_000_000


@dataclass(frozen=True)
class ClassifierSettings:
    """``detail`` is what the event network sees, or None for the paper's network.

    ``seed`` fixes the folds; with ``stream`` it fixes the starting points and the order of the batches. Unless
    ``traced``, the loss is measured after the last epoch only. A user's ``own`` classifier takes the event
    network's place, and sees the same, ``variables`` included.
    """

    detail: Detail | None
    training: Training
    seed: int
    stream: int = 0
    traced: bool = True
    variables: tuple[str, ...] = ()
    own: Plugin | None = None

    @property
    def is_compiled(self) -> bool:
        return self.detail is not None and self.own is None


class Classes(NamedTuple):
    """The events of two classes, those that are to score high last."""

    events: Events
    label: BoolArray

    @classmethod
    def of(cls, low: Sequence[Events], high: Sequence[Events]) -> "Classes":
        low, high = _thinned(low), _thinned(high)
        events = Events.joined([*low, *high])
        return cls(events, np.arange(len(events)) >= sum(map(len, low)))


class TrainingResult(NamedTuple):
    classifier: AnyClassifier
    held_out: FloatArray


def _kept_rows(parts: Sequence[Events]) -> list[IntArray | slice]:
    """Evenly spaced, since a part may be several samples or regions in a row, each in the order of a hash."""
    share = MOST_IN_CLASS / max(sum(map(len, parts)), 1)
    if share >= 1:
        return [slice(None)] * len(parts)
    sizes = [math.ceil(share * len(part)) for part in parts]
    return [np.arange(size) * len(part) // max(size, 1) for size, part in zip(sizes, parts, strict=True)]


def _heavier(weight: FloatArray, rows: IntArray | slice) -> FloatArray:
    kept = weight[rows]
    return kept * (len(weight) / max(len(kept), 1))


def _thinned(parts: Sequence[Events]) -> list[Events]:
    pairs = zip(parts, _kept_rows(parts), strict=True)
    return [replace(part[rows], weight=_heavier(part.weight, rows)) for part, rows in pairs]


def class_weights(low: Sequence[Events], high: Sequence[Events]) -> FloatArray:
    """The weights that ``Classes.of`` would give, without a copy of the jets."""
    pairs = zip([*low, *high], [*_kept_rows(low), *_kept_rows(high)], strict=True)
    return np.concatenate([_heavier(part.weight, rows) for part, rows in pairs])


def prepare(classes: Classes, recipe: ClassifierSettings, pool: Pool) -> TrainingSet:
    assert recipe.detail
    view = View.of(classes.events, classes.label, recipe.detail, recipe.variables)
    return TrainingSet.of(classes.events, classes.label, view, recipe.training, recipe.seed, pool)


def learn(classes: Classes, recipe: ClassifierSettings, pool: Pool = SERIAL) -> TrainingResult:
    """By plain weighted cross-entropy, so that the odds are the ratio of the classes' weighted densities."""
    events, label = classes
    if recipe.own and recipe.detail:
        view = View.of(events, label, recipe.detail, recipe.variables)
        settings = recipe.training, recipe.seed, pool, recipe.stream
        return TrainingResult(*own_classifier.train(recipe.own, events, label, view, *settings))
    if recipe.detail:
        return TrainingResult(
            *classifier.train(prepare(classes, recipe, pool), events.weight, recipe.stream, pool, recipe.traced)
        )
    from hh4b_coffea.background.networks import paper_classifier

    settings = recipe.training, recipe.seed, pool, recipe.stream
    return TrainingResult(*paper_classifier.train(events.jets, label, events.weight, *settings))


def offsets(logit: FloatArray, label: BoolArray, weight: FloatArray, year: IntArray) -> FloatArray:
    """For each year, the shift of the logit with which the odds turn the one class's total into the other's."""
    shifts = np.zeros(year.max() + 1)
    for k in range(len(shifts)):
        low, high = (year == k) & ~label, (year == k) & label
        shifts[k] = math.log(weight[high].sum()) - float(logsumexp(logit[low], b=weight[low]))
    return shifts


def calibrated(learnt: TrainingResult, classes: Classes) -> AnyClassifier:
    shifts = offsets(learnt.held_out, classes.label, classes.events.weight, classes.events.year)
    return replace(learnt.classifier, offset=shifts)


def with_its_code(model: AnyClassifier, recipe: ClassifierSettings) -> AnyClassifier:
    """A stored stage holds a user's trained models, but not the code that opens them."""
    return replace(model, plugin=recipe.own) if isinstance(model, OwnClassifier) and recipe.own else model


def variables_of(model: AnyClassifier) -> list[str]:
    return [one.name for one in model.view.variables] if isinstance(model, Classifier | OwnClassifier) else []
