"""A model as plain arrays under fixed names. ``docs/model.md`` lists them, and no later release may change them."""

from collections.abc import Mapping

import numpy as np

from hh4b_coffea.arrays import Array
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.form import EventForm
from hh4b_coffea.background.model.factors import Factor, LearntFactor, YearlyFactor
from hh4b_coffea.background.model.known_events import KnownEvents, KnownWeights
from hh4b_coffea.background.model.subtraction import Subtraction
from hh4b_coffea.background.model.weighing import ModelContent
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.storing import (
    NamedArrays,
    classifier_arrays,
    classifier_from,
    prefixed,
    score_arrays,
    scores_from,
    under,
)
from hh4b_coffea.background.spaces import FOUR_JETS, EventSpace, JetSpace, ValueSpace

MODEL_FORMAT = 1
Stored = Mapping[str, Array]


def _form_arrays(form: EventForm) -> NamedArrays:
    arrays: NamedArrays = {
        "jet_count": form.jet_count,
        "has_masses": form.has_masses,
        "share_with_others": form.share_with_others,
        "variables": np.array(form.variables, str),
        "years": form.years,
    }
    return arrays if form.marked_by is None else arrays | {"marked_by": np.array(form.marked_by, str)}


def _form_from(stored: Stored) -> EventForm:
    return EventForm(
        jet_count=int(stored["jet_count"]),
        has_masses=bool(stored["has_masses"]),
        share_with_others=float(stored["share_with_others"]),
        variables=tuple(stored["variables"].tolist()),
        years=tuple(stored["years"].tolist()),
        marked_by=tuple(stored["marked_by"].tolist()) if "marked_by" in stored else None,
    )


def _space_arrays(space: EventSpace) -> NamedArrays:
    if isinstance(space, ValueSpace):
        return score_arrays(space.scores) | {"masses": np.array(space.masses, str)}
    return score_arrays(space.scores) if isinstance(space, JetSpace) else {}


def _space_from(stored: Stored) -> EventSpace:
    if "masses" in stored:
        return ValueSpace(scores_from(stored), tuple(stored["masses"].tolist()))
    return JetSpace(scores_from(stored)) if stored else FOUR_JETS


def _without_losses(classifier: Classifier) -> NamedArrays:
    """The losses of a training are of no use here, and would count the four-tag events that it has seen."""
    arrays = classifier_arrays(classifier)
    return arrays | {name: 0.0 for name in arrays if name.rpartition("/")[2] in ("baseline", "curves")}


def _factor_arrays(factor: Factor) -> NamedArrays:
    if isinstance(factor, YearlyFactor):
        return {"ratios": factor.ratios}
    arrays: NamedArrays = {"replicas": len(factor.replicas)}
    for number, classifier in enumerate((factor.nominal, *factor.replicas)):
        arrays |= prefixed(f"{number}/", _without_losses(classifier))
    return arrays


def _factor_from(stored: Stored) -> Factor:
    if "ratios" in stored:
        return YearlyFactor(stored["ratios"])
    nominal, *replicas = [classifier_from(under(f"{number}/", stored)) for number in range(1 + int(stored["replicas"]))]
    return LearntFactor(nominal, tuple(replicas))


def _known_arrays(known: KnownEvents, form: EventForm) -> NamedArrays:
    events = known.events
    arrays: NamedArrays = {"jets": events.jets, "weight": events.weight, "year": events.year}
    arrays |= {f"values/{place}": events.values[name] for place, name in enumerate(form.variables)}
    if events.has_other_jets:
        arrays["others"] = events.others
    if events.marks is not None:
        arrays["marks"] = events.marks
    for method, (nominal, replicas) in known.weights.items():
        arrays |= {f"weights/{method}": nominal, f"replicas/{method}": replicas}
    arrays["subtractions"] = len(known.subtractions)
    for number, (classifier, scale) in enumerate(known.subtractions):
        arrays[f"subtraction/{number}/scale"] = scale
        if classifier:
            arrays |= prefixed(f"subtraction/{number}/classifier/", _without_losses(classifier))
    return arrays


def _subtraction_from(stored: Stored) -> Subtraction:
    classifier = under("classifier/", stored)
    return Subtraction(classifier_from(classifier) if classifier else None, stored["scale"])


def _known_from(stored: Stored, form: EventForm) -> KnownEvents:
    values = {name: stored[f"values/{place}"] for place, name in enumerate(form.variables)}
    others = stored.get("others", np.broadcast_to(np.float32(0), (len(stored["weight"]), 4, 4)))
    events = Events(stored["jets"], stored["weight"], others, stored["year"], values, _marks=stored.get("marks"))
    nominal = under("weights/", stored)
    weights = {method: KnownWeights(nominal[method], stored[f"replicas/{method}"]) for method in nominal}
    numbers = range(int(stored["subtractions"]))
    return KnownEvents(events, weights, tuple(_subtraction_from(under(f"subtraction/{n}/", stored)) for n in numbers))


def model_arrays(content: ModelContent) -> NamedArrays:
    """All of a model that holds no classifier of a user's."""
    arrays: NamedArrays = {
        "format_version": MODEL_FORMAT,
        "kind": "background",
        "radius": content.radius,
        "seed": content.seed,
        "replicas": content.replicas,
        "methods": np.array(list(content.methods), str),
        "factor_of_each": np.array(list(content.methods.values()), str),
        "missing": np.array(content.missing, str),
    }
    arrays |= prefixed("form/", _form_arrays(content.form))
    arrays |= prefixed("space/", _space_arrays(content.space))
    for name in dict.fromkeys(content.methods.values()):
        arrays |= prefixed(f"factors/{name}/", _factor_arrays(content.factors[name]))
    arrays |= prefixed("target/", _known_arrays(content.target, content.form))
    arrays |= prefixed("control/", _known_arrays(content.control, content.form))
    return arrays | {f"control_weights/{method}": content.control_weights[method] for method in content.methods}


def model_from(stored: Stored) -> ModelContent:
    """The reverse of ``model_arrays``."""
    form = _form_from(under("form/", stored))
    methods = dict(zip(stored["methods"].tolist(), stored["factor_of_each"].tolist(), strict=True))
    return ModelContent(
        form=form,
        space=_space_from(under("space/", stored)),
        radius=float(stored["radius"]),
        seed=int(stored["seed"]),
        replicas=int(stored["replicas"]),
        factors={name: _factor_from(under(f"factors/{name}/", stored)) for name in set(methods.values())},
        methods=methods,
        target=_known_from(under("target/", stored), form),
        control=_known_from(under("control/", stored), form),
        control_weights=under("control_weights/", stored),
        missing=tuple(stored["missing"].tolist()),
    )
