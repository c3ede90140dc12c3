"""Limits and fits, all by pyhf."""

import json
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.fit.model import FitModel
from hh4b_coffea.fit.workspace import workspace

_FITTING = threading.Lock()  # pyhf's back end is global, and a dask worker may have several threads.
_LEVEL = 0.05
_FIRST_SCAN = (0.6, 1.2, 2.0, 3.0, 4.2)


@contextmanager
def _pyhf(model: FitModel, minuit: bool = False) -> Iterator[tuple[Any, Any, list[float], float]]:
    """pyhf, its model and data, and the unit of the strength: about one σ, so that any signal's scale fits alike."""
    import pyhf

    unit, before = model.sensitivity, pyhf.get_backend()
    optimiser = (
        pyhf.optimize.minuit_optimizer(strategy=2, tolerance=1e-3)
        if minuit
        else pyhf.optimize.scipy_optimizer(tolerance=1e-8)
    )
    pyhf.set_backend("numpy", optimiser)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", DeprecationWarning)
            space = pyhf.Workspace(workspace(replace(model, signal=model.signal * unit)), validate=False)
            pdf = space.model(validate=False)
            yield pyhf, pdf, space.data(pdf), unit
    finally:
        pyhf.set_backend(*before)


def _crossing(strengths: list[float], levels: FloatArray) -> float:
    """CLs falls about like a Gaussian tail, so its quantile is nearly straight in the strength."""
    quantiles = np.maximum.accumulate(-ndtri(np.clip(levels, 1e-300, 1) / 2))
    rising = np.diff(quantiles, prepend=0) > 1e-9
    curve = PchipInterpolator([0, *quantiles[rising]], [0, *np.array(strengths)[rising]])
    return float(curve(-ndtri(_LEVEL / 2)))


def _scan(model: FitModel, minuit: bool) -> dict[str, Any]:
    with _pyhf(model, minuit) as (pyhf, pdf, data, unit):
        highest = pdf.config.suggested_bounds()[pdf.config.poi_index][1]
        tested: dict[float, list[float]] = {}

        def test(strength: float) -> None:
            observed, expected = pyhf.infer.hypotest(strength, data, pdf, test_stat="qtilde", return_expected_set=True)
            tested[strength] = [*map(float, expected), float(observed)]

        def crossings() -> list[float]:
            return [_crossing(sorted(tested), levels) for levels in np.array([tested[mu] for mu in sorted(tested)]).T]

        for strength in _FIRST_SCAN:
            test(strength)
        while max(tested[max(tested)]) > _LEVEL:
            if max(tested) >= highest:
                raise ArithmeticError("CLs stays above 0.05 over the whole range of the signal strength")
            test(min(1.5 * max(tested), highest))
        for _ in range(0 if model.blind else 3):
            test(crossings()[-1])
        *expected, observed = (unit * limit for limit in crossings())
    return {"expected": expected, "observed": None if model.blind else observed}


def limits(model: FitModel) -> dict[str, Any]:
    """The 95% CLs upper limits on the signal strength: expected at −2σ … +2σ, and observed unless blind."""
    from pyhf.exceptions import FailedMinimization

    try:
        return _scan(model, minuit=False)
    except FailedMinimization:
        return _scan(model, minuit=True)


def best_fit(model: FitModel) -> dict[str, Any]:
    """The strength may go negative here, as far as every bin stays well above zero, so that its error is honest."""
    with _pyhf(model) as (pyhf, pdf, data, unit):
        config, bounds, start = pdf.config, pdf.config.suggested_bounds(), None
        bounds[config.poi_index] = (-0.8 * (model.background / model.signal).min() / unit, bounds[config.poi_index][1])
        # Only Minuit gives errors, but from afar it can stall where a large nuisance mimics the signal.
        with suppress(pyhf.exceptions.FailedMinimization):
            start = np.clip(pyhf.infer.mle.fit(data, pdf, par_bounds=bounds), *np.transpose(bounds)).tolist()
    with _pyhf(model, minuit=True) as (pyhf, pdf, data, unit):
        fitted, correlations = pyhf.infer.mle.fit(
            data, pdf, init_pars=start, par_bounds=bounds, return_uncertainties=True, return_correlations=True
        )
        values, errors = fitted.T
        # The error of the fitted total, to first order.
        steps = (
            np.array(
                [
                    pdf.expected_actualdata(values + step) - pdf.expected_actualdata(values - step)
                    for step in np.diag(errors)
                ]
            )
            / 2
        )
        variance = np.einsum("pb,pq,qb->b", steps, correlations, steps)
        strength, error = (unit * float(x[config.poi_index]) for x in (values, errors))
        total = pdf.expected_actualdata(values)
        names = [name for name in config.par_order if name not in ("mu", "template")]
        pulls = {name: fitted[config.par_slice(name)][0].tolist() for name in names}
    background = total - strength * model.signal
    return {
        "mu": strength,
        "error": error,
        "pulls": pulls,
        "background": background.tolist(),
        "total_error": np.sqrt(variance).tolist(),
    }


def infer(_: None, model: FitModel) -> dict[str, Any]:
    """A task whose result can be stored as a stage. A fit that fails must not cost the run its weights."""
    from pyhf.exceptions import FailedMinimization

    try:
        with _FITTING:
            result = limits(model) | {"best_fit": None if model.blind else best_fit(model)}
    except (FailedMinimization, ArithmeticError) as error:
        result = {"failure": str(error).splitlines()[0]}
    return {"json": np.array(json.dumps(result))}
