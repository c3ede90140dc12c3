"""Each method, from what has been learnt to its weights. A new method is a function and an entry of ``METHODS``."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from typing import NamedTuple

import numpy as np

from hh4b_coffea.background.methods import formulas
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours, Plan


class Sharing(NamedTuple):
    """OT-kNN shares each four-tag event among ``k`` neighbours. With ``debias``, it corrects their drift."""

    k: int
    debias: bool


@dataclass(frozen=True)
class LearntParts:
    """The costly parts of the methods, each absent where no method needs it. Transport and neighbours are by year.

    ``odds`` are FvT's. ``coarse_odds`` reweight the three-tag events before they are coupled.
    """

    odds: Prediction | None = None
    coarse_odds: Prediction | None = None
    plans: dict[int, Plan] = field(default_factory=dict)
    neighbours: dict[int, Neighbours] = field(default_factory=dict)
    control_neighbours: dict[int, Neighbours] = field(default_factory=dict)


@dataclass(frozen=True)
class _OneYear:
    """One year's part of an extrapolation and of what has been learnt."""

    whole: Extrapolation
    learnt: LearntParts
    sharing: Sharing
    year: int
    extrapolation: Extrapolation

    def own(self, odds: Prediction | None) -> Prediction:
        assert odds is not None
        return Prediction(
            odds.control[self.whole.control.year == self.year], odds.target[self.whole.target.year == self.year]
        )

    @property
    def coupled(self) -> Extrapolation:
        """The events as the transport takes them."""
        coarse = self.learnt.coarse_odds
        return self.extrapolation if coarse is None else self.extrapolation.reweighted(self.own(coarse))


def _scaled(part: _OneYear) -> Prediction:
    return formulas.scaled(part.extrapolation)


def _fvt(part: _OneYear) -> Prediction:
    return formulas.fvt(part.extrapolation, part.own(part.learnt.odds))


def _ot_fvt(part: _OneYear) -> Prediction:
    """Carry the classifier's weights of the control events. Its odds in the target play no part."""
    return formulas.transported(part.coupled, part.learnt.plans[part.year], _fvt(part).control)


def _ot_knn(part: _OneYear) -> Prediction:
    """Share each four-tag event among its nearest three-tag events, and carry what they receive."""
    extrapolation, found, (k, debias) = part.coupled, part.learnt, part.sharing
    control, reweighted = extrapolation.control, found.coarse_odds is not None
    neighbours = found.neighbours[part.year].nearest(k)
    own = found.control_neighbours[part.year].nearest(k) if debias else None
    if reweighted and own:
        return formulas.transported(
            extrapolation, found.plans[part.year], formulas.corrected(extrapolation, neighbours, own)
        )
    # In the paper's formula every neighbour has the same claim, whatever its weight.
    claims = control.weight if reweighted else control.copies
    bias = formulas.sharing_bias(control, own, claims) if own else 1.0
    return formulas.transported(
        extrapolation, found.plans[part.year], formulas.shared(extrapolation.four_tag, neighbours, claims) / bias
    )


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
    """``caveat_in_cr`` says why no closure test in the CR can judge it, if so. A plug-in has no ``predict``."""

    title: str
    predict: Callable[[_OneYear], Prediction] | None
    needs: Needs
    assumes: Assumption
    caveat_in_cr: str | None = None

    @property
    def is_benchmark(self) -> bool:
        """It always runs, for comparison, and is never fitted."""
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
(BENCHMARK,) = (name for name, method in METHODS.items() if method.is_benchmark)
FITTED_METHODS = [name for name in METHODS if name != BENCHMARK]
_USERS = Method(
    title="",
    predict=None,
    needs=Needs.NOTHING,
    assumes=Assumption.UNKNOWN,
    caveat_in_cr="This method may have seen these four-tag events, and then closes better here than in the SR.",
)


def described(name: str) -> Method:
    """Any name but ours is a plug-in's."""
    return METHODS.get(name, _USERS)


def needing(need: Needs, methods: Iterable[str]) -> list[str]:
    return [name for name in methods if need in described(name).needs]


def assuming(assumption: Assumption, methods: Iterable[str]) -> list[str]:
    return [name for name in methods if described(name).assumes is assumption]


def counterparts(method: str, methods: Iterable[str]) -> list[str]:
    """Those of ours that can check it, since they rest on another assumption. The benchmark has none, and is none.

    A plug-in checks no other method, so that a poor one on trial cannot move their uncertainties.
    """
    own, ours = described(method), (name for name in methods if name in METHODS and not METHODS[name].is_benchmark)
    return [] if own.is_benchmark else [name for name in ours if METHODS[name].assumes is not own.assumes]


def predict(
    methods: list[str], extrapolation: Extrapolation, learnt: LearntParts, sharing: Sharing
) -> dict[str, Prediction]:
    """Each year is predicted from its own events."""
    found = {
        method: Prediction(np.zeros(len(extrapolation.control)), np.zeros(len(extrapolation.target)))
        for method in methods
    }
    for year in extrapolation.years:
        part = _OneYear(extrapolation, learnt, sharing, year, extrapolation.of_year(year))
        for method, (control, target) in found.items():
            formula = METHODS[method].predict
            assert formula
            control[extrapolation.control.year == year], target[extrapolation.target.year == year] = formula(part)
    return found
