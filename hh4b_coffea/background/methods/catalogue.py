"""The methods: what each needs and assumes, and how its weights follow from what has been learnt.

A new method is a function of a ``_OneYear``, and an entry of ``METHODS``.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods import formulas
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours, Plan


class Sharing(NamedTuple):
    """OT-kNN shares each four-tag event among ``k`` neighbours. With ``debias``, it corrects their drift."""

    k: int
    debias: bool


@dataclass(frozen=True)
class LearntParts:
    """The costly parts of the methods. Each is absent where no method needs it.

    Attributes:
        odds: FvT's.
        coarse_odds: Those that reweight the three-tag events before they are coupled.
        plans: By year, the coupling of the control events to the target.
        neighbours: By year, the nearest control events of each four-tag event.
        control_neighbours: By year, the nearest other control events of each control event, for the debiasing.
    """

    odds: Prediction | None = None
    coarse_odds: Prediction | None = None
    plans: dict[int, Plan] = field(default_factory=dict)
    neighbours: dict[int, Neighbours] = field(default_factory=dict)
    control_neighbours: dict[int, Neighbours] = field(default_factory=dict)


@dataclass(frozen=True)
class _OneYear:
    """The ``extrapolation`` of one ``year``, and that year's part of what has been ``learnt`` from the ``whole``."""

    whole: Extrapolation
    learnt: LearntParts
    sharing: Sharing
    year: int
    extrapolation: Extrapolation

    @property
    def in_control(self) -> BoolArray:
        """Which of the whole's control events are of this year."""
        return self.whole.control.year == self.year

    @property
    def in_target(self) -> BoolArray:
        """Likewise for the target."""
        return self.whole.target.year == self.year

    def _part_of(self, odds: Prediction) -> Prediction:
        return Prediction(odds.control[self.in_control], odds.target[self.in_target])

    @property
    def odds(self) -> Prediction:
        """FvT's."""
        assert self.learnt.odds is not None
        return self._part_of(self.learnt.odds)

    @property
    def plan(self) -> Plan:
        return self.learnt.plans[self.year]

    @property
    def coupled(self) -> Extrapolation:
        """The events as the transport takes them: after any reweighting."""
        coarse_odds = self.learnt.coarse_odds
        return self.extrapolation if coarse_odds is None else self.extrapolation.reweighted(self._part_of(coarse_odds))


def _scaled(part: _OneYear) -> Prediction:
    return formulas.scaled(part.extrapolation)


def _fvt(part: _OneYear) -> Prediction:
    return formulas.fvt(part.extrapolation, part.odds)


def _ot_fvt(part: _OneYear) -> Prediction:
    """Carry the classifier's weights of the control events. Its odds in the target play no part."""
    return formulas.transported(part.coupled, part.plan, _fvt(part).control)


def _received(part: _OneYear, coupled: Extrapolation) -> FloatArray:
    """What each control event receives from the four-tag events that it is near to, after any debiasing."""
    k, debias = part.sharing
    is_reweighted = part.learnt.coarse_odds is not None
    neighbours = part.learnt.neighbours[part.year].nearest(k)
    # In the paper's formula every neighbour has the same claim, whatever its weight.
    claims = coupled.control.weight if is_reweighted else coupled.control.copies
    if not debias:
        return formulas.shared(coupled.four_tag, neighbours, claims)
    control_neighbours = part.learnt.control_neighbours[part.year].nearest(k)
    if is_reweighted:
        return formulas.corrected(coupled, neighbours, control_neighbours)
    bias = formulas.sharing_bias(coupled.control, control_neighbours, claims)
    return formulas.shared(coupled.four_tag, neighbours, claims) / bias


def _ot_knn(part: _OneYear) -> Prediction:
    """Share each four-tag event among its nearest three-tag events, and carry what they receive."""
    coupled = part.coupled
    return formulas.transported(coupled, part.plan, _received(part, coupled))


class Needs(Flag):
    """Which of the ``LearntParts`` a method needs."""

    NOTHING = 0
    CLASSIFIER = auto()
    COUPLING = auto()
    NEIGHBOURS = auto()


class Assumption(Enum):
    """What must hold for a method to be right. Methods check each other only where these differ."""

    SAME_SHAPE = "three-tag and four-tag events look alike"
    SMOOTH_RATIO = "the 4b/3b ratio extends smoothly across the mass plane"
    SAME_TRANSPORT = "the map from the CR to the SR is the same for three-tag and four-tag events"
    UNKNOWN = "whatever a user's own method assumes"


@dataclass(frozen=True)
class Method:
    """All that the rest of the package knows of a method.

    Attributes:
        title: Its name for a reader.
        predict: Its weights for one year. A user's method has none here: see ``user_methods.py``.
        needs: The costly parts that it works on.
        assumes: What must hold for it to be right.
        caveat_in_cr: Why no closure test in the CR can judge it, if so.
    """

    title: str
    predict: Callable[[_OneYear], Prediction] | None
    needs: Needs
    assumes: Assumption
    caveat_in_cr: str | None = None

    @property
    def is_benchmark(self) -> bool:
        """Whether this is the method that always runs, for comparison, and is never fitted."""
        return self.assumes is Assumption.SAME_SHAPE


# In the order of their statistical precision.
METHODS = {
    "scaled": Method("Scaled 3b", _scaled, Needs.NOTHING, Assumption.SAME_SHAPE),
    "fvt": Method("FvT", _fvt, Needs.CLASSIFIER, Assumption.SMOOTH_RATIO),
    "ot_fvt": Method(
        "OT-FvT",
        _ot_fvt,
        Needs.CLASSIFIER | Needs.COUPLING,
        Assumption.SAME_TRANSPORT,
        caveat_in_cr="In the CR these are the FvT weights: the test says nothing of the transport.",
    ),
    "ot_knn": Method(
        "OT-kNN",
        _ot_knn,
        Needs.NEIGHBOURS | Needs.COUPLING,
        Assumption.SAME_TRANSPORT,
        caveat_in_cr="Not meaningful: OT-kNN has seen these four-tag events.",
    ),
}
BENCHMARK = next(name for name, method in METHODS.items() if method.is_benchmark)
FITTED_METHODS = [name for name in METHODS if name != BENCHMARK]
_USER_METHOD = Method(
    title="",
    predict=None,
    needs=Needs.NOTHING,
    assumes=Assumption.UNKNOWN,
    caveat_in_cr="This method may have seen these four-tag events, and then closes better here than in the SR.",
)


def described(name: str) -> Method:
    """The method of this name. Any name but ours is that of a user's method."""
    return METHODS.get(name, _USER_METHOD)


def needing(need: Needs, methods: Iterable[str]) -> list[str]:
    """Those of the methods that have this need."""
    return [name for name in methods if need in described(name).needs]


def assuming(assumption: Assumption, methods: Iterable[str]) -> list[str]:
    """Those of the methods that rest on this assumption."""
    return [name for name in methods if described(name).assumes is assumption]


def counterparts(method: str, methods: Iterable[str]) -> list[str]:
    """Those of the methods that can check this one, since they rest on another assumption.

    The benchmark has none, and is none. A user's method checks no other, so that a poor one on trial cannot move
    their uncertainties.
    """
    checked = described(method)
    if checked.is_benchmark:
        return []
    return [name for name in methods if name in FITTED_METHODS and METHODS[name].assumes is not checked.assumes]


def predict(
    methods: list[str], extrapolation: Extrapolation, learnt: LearntParts, sharing: Sharing
) -> dict[str, Prediction]:
    """The weights of each of these methods of ours. Each year is predicted from its own events."""
    predictions = {
        method: Prediction(np.zeros(len(extrapolation.control)), np.zeros(len(extrapolation.target)))
        for method in methods
    }
    for year in extrapolation.years:
        part = _OneYear(extrapolation, learnt, sharing, year, extrapolation.of_year(year))
        for method, prediction in predictions.items():
            formula = METHODS[method].predict
            assert formula
            of_year = formula(part)
            prediction.control[part.in_control] = of_year.control
            prediction.target[part.in_target] = of_year.target
    return predictions
