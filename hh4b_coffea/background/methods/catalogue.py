"""Each method, from its ingredients to its weights. A new method is a function and an entry of ``METHODS``."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from hh4b_coffea.background.methods import formulas
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Prediction
from hh4b_coffea.background.methods.formulas import Neighbours, Plan


class Sharing(NamedTuple):
    k: int
    debias: bool


@dataclass(frozen=True)
class Ingredients:
    """The costly parts, each absent where no method needs it. Transport and neighbours are by year.

    ``odds`` are FvT's. ``coarse_odds`` reweight the three-tag events before they are coupled.
    """

    odds: Prediction | None = None
    coarse_odds: Prediction | None = None
    plans: dict[int, Plan] = field(default_factory=dict)
    neighbours: dict[int, Neighbours] = field(default_factory=dict)
    own_neighbours: dict[int, Neighbours] = field(default_factory=dict)


@dataclass(frozen=True)
class _OneYear:
    """One year's part of an extrapolation and of its ingredients."""

    whole: Extrapolation
    ingredients: Ingredients
    sharing: Sharing
    year: int
    problem: Extrapolation

    def own(self, odds: Prediction | None) -> Prediction:
        assert odds is not None
        return Prediction(
            odds.control[self.whole.control.year == self.year], odds.target[self.whole.target.year == self.year]
        )

    @property
    def coupled(self) -> Extrapolation:
        """The events as the transport takes them."""
        coarse = self.ingredients.coarse_odds
        return self.problem if coarse is None else self.problem.reweighted(self.own(coarse))


def _scaled(part: _OneYear) -> Prediction:
    return formulas.scaled(part.problem)


def _fvt(part: _OneYear) -> Prediction:
    return formulas.fvt(part.problem, part.own(part.ingredients.odds))


def _ot_fvt(part: _OneYear) -> Prediction:
    """Carry the classifier's weights of the control events. Its odds in the target play no part."""
    return formulas.transported(part.coupled, part.ingredients.plans[part.year], _fvt(part).control)


def _ot_knn(part: _OneYear) -> Prediction:
    """Share each four-tag event among its nearest three-tag events, and carry what they receive."""
    problem, found, (k, debias) = part.coupled, part.ingredients, part.sharing
    control, reweighted = problem.control, found.coarse_odds is not None
    neighbours = found.neighbours[part.year].nearest(k)
    own = found.own_neighbours[part.year].nearest(k) if debias else None
    if reweighted and own:
        return formulas.transported(problem, found.plans[part.year], formulas.corrected(problem, neighbours, own))
    # In the paper's formula every neighbour has the same claim, whatever its weight.
    claims = control.weight if reweighted else control.copies
    bias = formulas.sharing_bias(control, own, claims) if own else 1.0
    return formulas.transported(
        problem, found.plans[part.year], formulas.shared(problem.four_tag, neighbours, claims) / bias
    )


class Needs(Flag):
    """The costly ingredients."""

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


class Look(NamedTuple):
    """In matplotlib's terms."""

    colour: str
    line: Any
    marker: str


@dataclass(frozen=True)
class Method:
    """``caveat_in_cr`` says why no closure test in the CR can judge it, if so. A plug-in has no ``predict``."""

    title: str
    predict: Callable[[_OneYear], Prediction] | None
    needs: Needs
    assumes: Assumption
    look: Look
    caveat_in_cr: str | None = None

    @property
    def is_benchmark(self) -> bool:
        """It always runs, for comparison, and is never fitted."""
        return self.assumes is Assumption.SAME_SHAPE


# In the order of their statistical precision. Colour-blind readers can tell these colours, Okabe and Ito's, apart.
METHODS = {
    "scaled": Method("Scaled 3b", _scaled, Needs.NOTHING, Assumption.SAME_SHAPE, Look("#999999", (0, (1, 1.2)), "v")),
    "fvt": Method("FvT", _fvt, Needs.CLASSIFIER, Assumption.SMOOTH_RATIO, Look("#0072B2", "-", "s")),
    "ot_fvt": Method(
        "OT-FvT",
        _ot_fvt,
        Needs.CLASSIFIER | Needs.COUPLING,
        Assumption.SAME_TRANSPORT,
        Look("#D55E00", (0, (5, 1.5)), "^"),
        caveat_in_cr="In the CR these are the FvT weights: the test says nothing of the transport.",
    ),
    "ot_knn": Method(
        "OT-kNN",
        _ot_knn,
        Needs.NEIGHBOURS | Needs.COUPLING,
        Assumption.SAME_TRANSPORT,
        Look("#009E73", (0, (4, 1.2, 1, 1.2)), "D"),
        caveat_in_cr="Not meaningful: OT-kNN has seen these four-tag events.",
    ),
}
(BENCHMARK,) = (name for name, method in METHODS.items() if method.is_benchmark)
_OWN = Method(
    "",
    None,
    Needs.NOTHING,
    Assumption.UNKNOWN,
    Look("#CC79A7", (0, (6, 1, 1, 1, 1, 1)), "P"),
    caveat_in_cr="This method may have seen these four-tag events, and then closes better here than in the SR.",
)
_OWN_STYLES = (("#CC79A7", "P"), ("#E69F00", "X"), ("#56B4E9", "h"), ("#6B4C9A", "<"))


def described(name: str) -> Method:
    """Any name but ours is a plug-in's."""
    return METHODS.get(name, _OWN)


def looks(methods: Iterable[str]) -> dict[str, Look]:
    own = zip((name for name in methods if name not in METHODS), cycle(_OWN_STYLES))
    return {name: method.look for name, method in METHODS.items()} | {
        name: Look(colour, _OWN.look.line, marker) for name, (colour, marker) in own
    }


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
    methods: list[str], problem: Extrapolation, ingredients: Ingredients, sharing: Sharing
) -> dict[str, Prediction]:
    """Each year is predicted from its own events."""
    found = {method: Prediction(np.zeros(len(problem.control)), np.zeros(len(problem.target))) for method in methods}
    for year in problem.years:
        part = _OneYear(problem, ingredients, sharing, year, problem.of_year(year))
        for method, (control, target) in found.items():
            formula = METHODS[method].predict
            assert formula
            control[problem.control.year == year], target[problem.target.year == year] = formula(part)
    return found
