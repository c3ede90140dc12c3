"""Fitting and running one model of a user's own: a scikit-learn estimator or a torch module."""

import inspect
import math
import sys
from typing import Any

import numpy as np
from scipy.special import logit as log_odds

from hh4b_coffea.arrays import Array, BoolArray, FloatArray
from hh4b_coffea.background.networks.recipe import Training, epoch_size
from hh4b_coffea.stats.weighted import effective_events
from hh4b_coffea.work.user_code import UserCode

_SCORING_BATCH = 4096
_LEAST_PROBABILITY = 1e-6  # An estimator may give exactly 0 or 1, which have no logit.
_GIVES_PROBABILITIES = "_hh4b_gives_probabilities"  # An attribute that is pickled with a module.
_CHANGES_OF_SHAPE = ("View", "Reshape", "Squeeze", "Unsqueeze", "Select", "Slice", "Clone", "Alias", "UnsafeView")


def _is_module(model: Any) -> bool:
    """Whether this is a torch module. It does not import torch, which takes seconds."""
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)


def _device() -> str:
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


def _tensor(values: Array) -> Any:
    import torch

    return torch.from_numpy(np.asarray(values, np.float32)).to(_device())


def _ends_in_probabilities(output: Any) -> bool:
    """Whether the last step that made a tensor, but for any change of shape, is a sigmoid or a softmax."""
    step = getattr(output, "grad_fn", None)
    while step is not None and step.name().startswith(_CHANGES_OF_SHAPE):
        step = step.next_functions[0][0]
    return step is not None and step.name().startswith(("Sigmoid", "Softmax"))


def _forward(module: Any, rows: Any, code: UserCode) -> Any:
    """One logit for each row. Of a module with two outputs, that is the second less the first."""
    output = module(rows)
    if getattr(module, _GIVES_PROBABILITIES, False):
        has_both_classes = output.shape[1:] == (2,)
        output = output.clamp(min=_LEAST_PROBABILITY).log() if has_both_classes else output.logit(_LEAST_PROBABILITY)
    size = len(rows)
    shape = tuple(getattr(output, "shape", ()))
    if shape == (size, 2):
        return output[:, 1] - output[:, 0]
    if shape in ((size,), (size, 1)):
        return output.reshape(size)
    raise code.refusal(
        f"gave a module whose output has a wrong shape: {shape}, not one logit for each of {size} events"
    )


def _optimiser(module: Any, decay: float) -> Any:
    """Adam, with a ``decay`` that pulls all parameters but the biases towards zero."""
    import torch

    matrices = [parameter for parameter in module.parameters() if parameter.ndim > 1]
    biases = [parameter for parameter in module.parameters() if parameter.ndim <= 1]
    groups: list[dict[str, Any]] = [{"params": matrices, "weight_decay": decay}, {"params": biases}]
    return torch.optim.Adam(groups, betas=(0.9, 0.99))


def _fit_module(
    module: Any, inputs: FloatArray, label: BoolArray, weight: FloatArray, training: Training, code: UserCode
) -> None:
    """Train a torch module as the event network is trained: by Adam, with the same rates and the same prior."""
    import torch
    from torch.nn.functional import binary_cross_entropy_with_logits

    device = _device()
    rows = _tensor(inputs)
    targets = _tensor(label)
    weights = _tensor(weight)
    first_output = module.to(device).eval()(rows[:2])  # Lazy layers take their sizes at this call.
    setattr(module, _GIVES_PROBABILITIES, _ends_in_probabilities(first_output))
    optimiser = _optimiser(module, decay=1 / (effective_events(weight) * training.prior**2))
    events = len(label)
    batch_size = min(training.batch_size, max(64, events // 128), events)
    steps = max(1, epoch_size(events) // batch_size)
    constant = math.log(weight[label].sum() / weight[~label].sum())  # The module need only learn what differs from it.
    module.train()
    for rates in training.learning_rates(steps):
        batches = torch.randperm(events).to(device).split(batch_size)
        for batch, rate in zip(batches, rates, strict=False):  # An epoch may end before its batches do.
            for group in optimiser.param_groups:
                group["lr"] = rate
            logit = _forward(module, rows[batch], code) + constant
            optimiser.zero_grad()
            binary_cross_entropy_with_logits(logit, targets[batch], weights[batch]).backward()
            optimiser.step()
    module.cpu().eval().zero_grad()


def _weight_keyword(estimator: Any) -> str:
    """How to pass weights. A Pipeline must be told which step takes them, and a search passes on what it is given."""
    if hasattr(estimator, "steps"):
        name, last_step = estimator.steps[-1]
        return f"{name}__{_weight_keyword(last_step)}"
    if hasattr(estimator, "estimator") and "sample_weight" not in inspect.signature(estimator.fit).parameters:
        return _weight_keyword(estimator.estimator)
    return "sample_weight"


def _fit_estimator(estimator: Any, inputs: FloatArray, label: BoolArray, weight: FloatArray) -> None:
    routes_by_itself = "sklearn" in sys.modules and sys.modules["sklearn"].get_config().get("enable_metadata_routing")
    keyword = "sample_weight" if routes_by_itself else _weight_keyword(estimator)
    estimator.fit(inputs, label.astype(int), **{keyword: weight})


def fit(
    model: Any, inputs: FloatArray, label: BoolArray, weight: FloatArray, training: Training, code: UserCode
) -> None:
    """Train a model that the user's ``code`` has made, in place.

    ``inputs`` is (events, inputs), and the weights are positive, with a mean of 1.
    """
    if _is_module(model):
        _fit_module(model, inputs, label, weight, training, code)
    elif hasattr(model, "fit") and not isinstance(model, type):
        _fit_estimator(model, inputs, label, weight)
    else:
        raise code.refusal(f"must return a scikit-learn estimator or a torch.nn.Module, but returned {model!r:.60}")


def _module_logits(module: Any, inputs: FloatArray, code: UserCode) -> FloatArray:
    import torch

    device = _device()
    module = module.to(device)
    batches = torch.from_numpy(inputs).split(_SCORING_BATCH)
    with torch.no_grad():
        return torch.cat([_forward(module, rows.to(device), code).cpu() for rows in batches]).numpy()


def _estimator_logits(estimator: Any, inputs: FloatArray, code: UserCode) -> FloatArray:
    if hasattr(estimator, "predict_proba"):
        probability = np.asarray(estimator.predict_proba(inputs), float)
        if probability.shape != (len(inputs), 2):
            raise code.refusal(f"gave probabilities in a wrong shape: {probability.shape}, for {len(inputs)} events")
        if probability.min() < -_LEAST_PROBABILITY or probability.max() > 1 + _LEAST_PROBABILITY:
            raise code.refusal("gave an estimator whose predict_proba is not from 0 to 1. Does it return logits?")
        return log_odds(np.clip(probability[:, 1], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    if hasattr(estimator, "decision_function"):
        return np.asarray(estimator.decision_function(inputs)).reshape(len(inputs))
    raise code.refusal("gave an estimator that is no classifier: it has no predict_proba or decision_function")


def logits(model: Any, inputs: FloatArray, code: UserCode) -> FloatArray:
    """A trained model's logit for each row of the inputs, up to a factor and a constant."""
    if not len(inputs):
        return np.zeros(0)
    logit = _module_logits(model, inputs, code) if _is_module(model) else _estimator_logits(model, inputs, code)
    if not np.isfinite(logit).all():
        raise code.refusal("gave a classifier whose scores are NaN or infinite")
    return logit.astype(float)
