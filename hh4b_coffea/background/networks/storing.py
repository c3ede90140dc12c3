"""Classifiers as plain arrays under fixed names. Those names are part of the output format."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hh4b_coffea.arrays import Array
from hh4b_coffea.background.networks.bend import Bend
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.event.network import Architecture
from hh4b_coffea.background.networks.four_jets.hypothesis import Hypothesis
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.background.networks.ranked.view import RankedView
from hh4b_coffea.background.networks.views import ScaledVariable, View
from hh4b_coffea.background.ranks import NormalScore

NamedArrays = dict[str, ArrayLike]


def prefixed(prefix: str, arrays: Mapping[str, ArrayLike]) -> NamedArrays:
    """The arrays, with the ``prefix`` before each name."""
    return {prefix + name: value for name, value in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays whose names begin with the ``prefix``, by the rest of their names."""
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}


def score_arrays(scores: Sequence[NormalScore]) -> NamedArrays:
    """Some variables' scores, end to end."""
    return {
        "names": np.array([score.name for score in scores], str),
        "ends": np.cumsum([len(score.knots) for score in scores], dtype=int),
        "knots": np.concatenate([[], *(score.knots for score in scores)]),
        "scores": np.concatenate([[], *(score.scores for score in scores)]),
    }


def scores_from(arrays: Mapping[str, Array]) -> tuple[NormalScore, ...]:
    """The reverse of ``score_arrays``."""
    knots = np.split(arrays["knots"], arrays["ends"])
    scores = np.split(arrays["scores"], arrays["ends"])
    return tuple(map(NormalScore, arrays["names"].tolist(), knots, scores))


def _view_arrays(view: View) -> NamedArrays:
    if isinstance(view, RankedView):
        of_jets = prefixed("ranked.jets.", score_arrays(view.of_jets))
        return of_jets | prefixed("ranked.values.", score_arrays(view.variables)) | {"ranked.years": view.years}
    assert isinstance(view, FourJetView)
    arrays: NamedArrays = {"detail": view.detail, "sees": (view.rest, view.years)}
    if view.hypothesis:
        arrays["hypothesis"] = view.hypothesis
    if view.variables:
        arrays["variables"] = [variable.name for variable in view.variables]
        arrays["scalings"] = [variable[1:] for variable in view.variables]  # All of each but its name.
    return arrays


def _view_from(arrays: Mapping[str, Array]) -> View:
    if "ranked.years" in arrays:
        of_jets = scores_from(under("ranked.jets.", arrays))
        return RankedView(of_jets, scores_from(under("ranked.values.", arrays)), int(arrays["ranked.years"]))
    sees_other_jets, years = arrays["sees"].tolist()
    scalings = zip(arrays.get("variables", ()), arrays.get("scalings", ()), strict=True)
    variables = tuple(ScaledVariable(str(name), *scaling.tolist()) for name, scaling in scalings)
    hypothesis = Hypothesis(*arrays["hypothesis"].tolist()) if "hypothesis" in arrays else None
    return FourJetView(arrays["detail"].item(), bool(sees_other_jets), years, variables, hypothesis)


def classifier_arrays(model: Classifier) -> NamedArrays:
    """One of our classifiers. A user's own has no such form."""
    common: NamedArrays = {
        "seed": model.seed,
        "offset": model.offset,
        "curves": model.curves,
        "baseline": model.baseline,
    }
    if model.bend:
        common |= prefixed("bend.", model.bend._asdict())
    if isinstance(model, EventClassifier):
        widths = model.architecture.width, model.architecture.event_width
        return common | _view_arrays(model.view) | {"parameters": model.parameters, "widths": widths}
    from hh4b_coffea.background.networks.paper.classifier import PaperClassifier  # It needs torch, which loads slowly.

    assert isinstance(model, PaperClassifier)
    return common | prefixed("state.", model.state)


def classifier_from(arrays: Mapping[str, Array]) -> Classifier:
    """The classifier that these arrays hold.

    Format 1 has the paper's network alone, with one offset. From format 3 on, a ramp follows the parameters.
    """
    common: dict[str, Any] = {
        "seed": int(arrays["seed"]),
        "offset": np.atleast_1d(arrays["offset"]),
        "curves": arrays["curves"],
        "baseline": float(arrays["baseline"]),
        "bend": Bend(**under("bend.", arrays)) if "bend.knots" in arrays else None,
    }
    if "parameters" not in arrays:
        from hh4b_coffea.background.networks.paper.classifier import PaperClassifier

        return PaperClassifier(state=under("state.", arrays), **common)
    view = _view_from(arrays)
    architecture = Architecture.of(view, *arrays["widths"].tolist())
    return EventClassifier(view=view, architecture=architecture, parameters=arrays["parameters"], **common)
