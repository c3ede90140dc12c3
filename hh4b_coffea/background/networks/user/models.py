"""Fitting and running one model of a user's own: a scikit-learn estimator or a torch module."""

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


def _is_module(model: Any) -> bool:
    """Whether this is a torch module. It does not import torch, which takes seconds."""
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)


def _device() -> str:
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


def _tensor(values: Array) -> Any:
    import torch

    return torch.from_numpy(np.asarray(values, np.float32)).to(_device())


def _forward(module: Any, rows: Any, code: UserCode) -> Any:
    """One logit for each row. Of a module with two outputs, that is the second less the first."""
    output = module(rows)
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
    with torch.no_grad():  # Lazy layers take their sizes at the first call.
        _forward(module.to(device).eval(), rows[:2], code)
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


def _fit_estimator(estimator: Any, inputs: FloatArray, label: BoolArray, weight: FloatArray) -> None:
    keyword = "sample_weight"
    if hasattr(estimator, "steps"):  # A Pipeline must be told which of its steps takes the weights.
        last_step = estimator.steps[-1][0]
        keyword = f"{last_step}__sample_weight"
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
