"""Fitting and running one model of a user's own: a scikit-learn estimator or a torch module."""

import math
import sys
from typing import Any

import numpy as np
from scipy.special import logit as log_odds

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.networks.recipe import Training, epoch_size
from hh4b_coffea.stats.weighted import effective_events
from hh4b_coffea.work.user_code import UserCode

_SCORING_BATCH, _SUREST = 4096, 1e-6


def _is_module(model: Any) -> bool:
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)


def _device() -> str:
    import torch

    return "cuda" if torch.cuda.is_available() else "cpu"


def _forward(module: Any, rows: Any, code: UserCode) -> Any:
    """One logit for each row. Of two, the second class's less the first's."""
    found, size = module(rows), len(rows)
    if (shape := tuple(getattr(found, "shape", ()))) not in ((size,), (size, 1), (size, 2)):
        raise code.refusal(
            f"gave a module whose output has a wrong shape: {shape}, not one logit for each of {size} events"
        )
    return found[:, 1] - found[:, 0] if shape == (size, 2) else found.reshape(size)


def _fit_module(
    module: Any, inputs: FloatArray, label: BoolArray, weight: FloatArray, training: Training, code: UserCode
) -> None:
    """As the event network is trained: by Adam, with the same rates, and the same prior on all but the biases."""
    import torch

    device, size = _device(), len(label)
    rows, target, scaled = (torch.from_numpy(np.asarray(one, np.float32)).to(device) for one in (inputs, label, weight))
    with torch.no_grad():  # Lazy layers take their sizes now.
        _forward(module.to(device).eval(), rows[:2], code)
    decay = 1 / (effective_events(weight) * training.prior**2)
    matrices, others = ([one for one in module.parameters() if (one.ndim > 1) == wanted] for wanted in (True, False))
    groups: list[dict[str, Any]] = [{"params": matrices, "weight_decay": decay}, {"params": others}]
    optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99))
    batch = min(training.batch_size, max(64, size // 128), size)
    constant = math.log(weight[label].sum() / weight[~label].sum())  # The module need only learn what differs from it.
    module.train()
    for rates in training.learning_rates(max(1, epoch_size(size) // batch)):
        for chosen, rate in zip(torch.randperm(size).to(device).split(batch), rates, strict=False):
            for group in optimiser.param_groups:
                group["lr"] = rate
            logits = _forward(module, rows[chosen], code) + constant
            optimiser.zero_grad()
            torch.nn.functional.binary_cross_entropy_with_logits(logits, target[chosen], scaled[chosen]).backward()
            optimiser.step()
    module.cpu().eval().zero_grad()


def fit(
    model: Any, inputs: FloatArray, label: BoolArray, weight: FloatArray, training: Training, code: UserCode
) -> None:
    """``inputs`` is (events, inputs), and the weights are positive, with a mean of 1."""
    if _is_module(model):
        _fit_module(model, inputs, label, weight, training, code)
    elif hasattr(model, "fit") and not isinstance(model, type):
        last_step = f"{model.steps[-1][0]}__" if hasattr(model, "steps") else ""  # Of a Pipeline.
        model.fit(inputs, label.astype(int), **{f"{last_step}sample_weight": weight})
    else:
        raise code.refusal(f"must return a scikit-learn estimator or a torch.nn.Module, but returned {model!r:.60}")


def logits(model: Any, inputs: FloatArray, code: UserCode) -> FloatArray:
    """Up to a factor and a constant."""
    if not len(inputs):
        return np.zeros(0)
    if _is_module(model):
        import torch

        module, batches = model.to(_device()), torch.from_numpy(inputs).split(_SCORING_BATCH)
        with torch.no_grad():
            found = torch.cat([_forward(module, rows.to(_device()), code).cpu() for rows in batches]).numpy()
    elif hasattr(model, "predict_proba"):
        probability = np.asarray(model.predict_proba(inputs), float)
        if probability.shape != (len(inputs), 2):
            raise code.refusal(f"gave probabilities in a wrong shape: {probability.shape}, for {len(inputs)} events")
        found = log_odds(np.clip(probability[:, 1], _SUREST, 1 - _SUREST))
    elif hasattr(model, "decision_function"):
        found = np.asarray(model.decision_function(inputs)).reshape(len(inputs))
    else:
        raise code.refusal("gave an estimator that is no classifier: it has no predict_proba or decision_function")
    if not np.isfinite(found).all():
        raise code.refusal("gave a classifier whose scores are NaN or infinite")
    return found.astype(float)
