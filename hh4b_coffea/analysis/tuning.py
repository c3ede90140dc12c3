"""Choosing R and k from the data alone, by predicting the inner ring of the CR from the outer."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.ingredients import Ingredients
from hh4b_coffea.analysis.models import Modeller
from hh4b_coffea.analysis.regions import ring_split, signal_split, weighted_quantiles
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.estimators import formulas
from hh4b_coffea.background.estimators.formulas import effective_events
from hh4b_coffea.config.background import Knn, Transport
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.samples import Sample

BINS = 8
LEAST_EFFECTIVE_SHARE = 0.375  # In the ring; the same setting keeps about 40% in the SR.


class Trial(NamedTuple):
    """``mismatch`` is a χ² for each degree of freedom. ``effective_share`` is effective events over events."""

    method: str
    transport_radius: float | None
    knn_radius: float | None
    k: int | None
    mismatch: float
    effective_share: float
    debias: bool = False


def _views(sample: Sample, ratio: FloatArray) -> list[FloatArray]:
    own = [sample.values[name] for name in ("m_hh", "delta_r_close", "delta_r_other")]
    return [*own, sample.jets[..., 0].sum(axis=1), np.abs(sample.jets[..., 1]).mean(axis=1), ratio]


def try_settings(
    modeller: Modeller,
    samples: dict[str, Sample],
    radii: Sequence[float],
    knn_radii: Sequence[float],
    ks: Sequence[int],
) -> list[Trial]:
    config, three, four = modeller.config, samples["three_tag"], samples["four_tag"]
    strictest = config.model_copy(
        update={"methods": ["fvt", "ot_knn"], "knn": config.knn.model_copy(update={"k": max(ks)})}
    )
    whole = signal_split(three, four)
    if shortage := whole.shortage(strictest, "CR", "SR"):
        raise UserError(shortage)
    split, _ = ring_split(three, four, config.selection)
    if shortage := split.shortage(strictest, "outer ring of the CR", "inner ring of the CR"):
        raise UserError(shortage)
    if split.check.sum() < 10 * BINS:
        raise UserError(f"four_tag has {split.check.sum()} events in the inner ring of the CR, too few to choose by")

    # The held-out FvT score shows best whether a model has gone all the way from 3b to 4b.
    classifier = modeller.odds(whole.problem).classifier
    assert classifier
    three_views, four_views = (_views(sample, classifier.logit(sample.jets, True)) for sample in (three, four))
    data_weight, views = four.weight[split.check], []
    for model_values, data_values in zip(three_views, four_views, strict=True):
        values = data_values[split.check]
        bins = Variable("", "", weighted_quantiles(values, data_weight, np.linspace(0, 1, BINS + 1)))
        views.append(
            (bins, model_values[split.target], bins.sums(values, data_weight), bins.sums(values, data_weight**2))
        )

    def judged(prediction: formulas.Prediction) -> tuple[float, float]:
        """Only the data's errors divide, so a model gains nothing by being noisy."""
        weight = prediction.target * data_weight.sum() / prediction.target.sum()
        chi2 = sum(((bins.sums(x, weight) - data)[var > 0] ** 2 / var[var > 0]).sum() for bins, x, data, var in views)
        return float(chi2) / (len(views) * (BINS - 1)), effective_events(weight) / len(weight)

    problem, odds = split.problem, modeller.odds(split.problem, "ring_fvt")
    trials = [
        Trial("scaled", None, None, None, *judged(formulas.scaled(problem))),
        Trial("fvt", None, None, None, *judged(formulas.fvt(problem, odds.control, odds.target))),
    ]
    neighbours = {r: modeller.neighbours(problem, r, max(ks), f"ring_knn_{r}") for r in knn_radii}
    own = {r: modeller.own_neighbours(problem.control, r, max(ks), f"ring_knn_own_{r}") for r in knn_radii}
    for radius in radii:
        coupling = modeller.coupling(
            problem, Transport(radius=radius, batches=config.transport.batches), f"ring_coupling_{radius}"
        )
        carried = formulas.ot_fvt(problem, coupling.plan, odds.control)
        trials.append(Trial("ot_fvt", radius, None, None, *judged(carried)))
        for knn_radius, k, debias in product(knn_radii, ks, (False, True)):
            shared = Ingredients(odds, coupling.plan, neighbours[knn_radius], own[knn_radius]).predict(
                "ot_knn", problem, Knn(k=k, debias=debias)
            )
            trials.append(Trial("ot_knn", radius, knn_radius, k, *judged(shared), debias))
    return trials


def best_setting(trials: list[Trial]) -> Trial:
    """The OT-kNN setting, among those that keep enough events, for which both OT methods together do best."""
    with_fvt = {trial.transport_radius: trial.mismatch for trial in trials if trial.method == "ot_fvt"}
    candidates = [trial for trial in trials if trial.method == "ot_knn"]
    return min(
        candidates,
        key=lambda t: (max(LEAST_EFFECTIVE_SHARE - t.effective_share, 0), t.mismatch + with_fvt[t.transport_radius]),
    )
