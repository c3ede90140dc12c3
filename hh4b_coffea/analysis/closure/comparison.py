"""How well each model describes events that it should: the truth sample in the SR, or else the data in the CR."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.analysis.closure.two_sample import Auc, TwoSamples, classifier_test
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import described
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles
from hh4b_coffea.work.resources import Resources

_FEWEST_EVENTS = 20  # On each side of a comparison.
_FEWEST_IN_BIN = 10  # Effective events, on each side.
_AT_ONCE = 4  # Comparisons. Each holds a copy of its events.
_NULL = "null"  # The comparison of the reference with itself.


@dataclass(frozen=True)
class ChiSquare:
    """The χ² between two shapes, with its degrees of freedom and its p-value."""

    chi2: float
    ndf: int
    p: float


@dataclass(frozen=True)
class Tail:
    """Model over reference, in the tenth of the reference with the highest SvB.

    Attributes:
        ratio: That of the yields.
        error: Its statistical error.
        shape_ratio: The same ratio if the two had equal totals.
    """

    ratio: float
    error: float
    shape_ratio: float


@dataclass(frozen=True)
class Comparison:
    """One model against the reference.

    Attributes:
        auc: How well a network tells the two apart: ½ if not at all.
        low, high: The ends of its 95% interval.
        region: Where they are compared: ``"SR"`` or ``"CR"``.
        caveat: Why the figures do not say much of this method, if they do not.
        yield_ratio: Model over reference.
        effective_events: Those of the model.
        chi2: By variable.
        svb_tail: None if the run has no SvB.
    """

    auc: float
    low: float
    high: float
    region: str
    caveat: str | None
    yield_ratio: float
    effective_events: float
    chi2: dict[str, ChiSquare]
    svb_tail: Tail | None


@dataclass(frozen=True)
class Closure:
    """All of a run's comparisons.

    Attributes:
        methods: By method.
        by_k: Those of OT-kNN at several k. There are none without a truth sample.
        null: One half of the reference against the other, which shows what a perfect model would get.
    """

    methods: dict[str, Comparison]
    by_k: dict[int, Comparison]
    null: Comparison


def _shape(events: Events, variable: Variable) -> tuple[FloatArray, FloatArray]:
    """Each bin's share of the events, and its variance."""
    values = events.values[variable.name]
    weight = events.weight / events.weight.sum()
    return variable.sums(values, weight), variable.sums(values, weight**2)


def _merged_bins(shares: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both arrays, which are (bins, sides), with neighbouring bins added until every side has enough events in each."""
    merged_shares = []
    merged_variances = []
    share = variance = np.zeros(2)
    for share_in_bin, variance_in_bin in zip(shares, variances, strict=True):
        share = share + share_in_bin
        variance = variance + variance_in_bin
        if (share**2 > _FEWEST_IN_BIN * variance).all():
            merged_shares.append(share)
            merged_variances.append(variance)
            share = variance = np.zeros(2)
    if merged_shares:  # What is left over joins the last.
        merged_shares[-1] = merged_shares[-1] + share
        merged_variances[-1] = merged_variances[-1] + variance
    return np.array(merged_shares), np.array(merged_variances)


def chi_square(model: Events, reference: Events, variable: Variable) -> ChiSquare:
    """Compare two shapes, within both samples' statistical errors. Thin bins are merged with their neighbours."""
    model_share, model_variance = _shape(model, variable)
    reference_share, reference_variance = _shape(reference, variable)
    shares, variances = _merged_bins(
        np.column_stack([model_share, reference_share]), np.column_stack([model_variance, reference_variance])
    )
    if len(shares) < 2:
        return ChiSquare(0.0, 0, 1.0)
    difference = shares[:, 0] - shares[:, 1]
    chi2 = float((difference**2 / variances.sum(axis=1)).sum())
    ndf = len(shares) - 1
    return ChiSquare(chi2, ndf, float(chdtrc(ndf, chi2)))


def _svb_tail(model: Events, reference: Events) -> Tail:
    cut = weighted_quantiles(reference.values["svb"], reference.weight, 0.9)
    model_tail = model.weight[model.values["svb"] >= cut]
    reference_tail = reference.weight[reference.values["svb"] >= cut]
    ratio = float(model_tail.sum() / reference_tail.sum())
    relative_variance = 1 / max(effective_events(model_tail), 1) + 1 / max(effective_events(reference_tail), 1)
    error = ratio * float(np.sqrt(relative_variance))
    return Tail(ratio, error, ratio * float(reference.weight.sum() / model.weight.sum()))


def _comparison(
    pair: TwoSamples, auc: Auc, region: str, caveat: str | None, variables: dict[str, Variable]
) -> Comparison:
    model, reference = pair
    return Comparison(
        *auc,
        region=region,
        caveat=caveat,
        yield_ratio=model.total / reference.total,
        effective_events=model.effective,
        chi2={name: chi_square(model, reference, variable) for name, variable in variables.items()},
        svb_tail=_svb_tail(model, reference) if "svb" in variables else None,
    )


def _has_enough_events(pair: TwoSamples) -> bool:
    return all(len(side) >= _FEWEST_EVENTS and side.weight.sum() > 0 for side in pair)


def _as_networks_see(pair: TwoSamples, recipe: Recipe) -> TwoSamples:
    return TwoSamples(pair.model.with_only(recipe.variables), pair.reference.with_only(recipe.variables))


def closure_study(
    samples: dict[str, Sample],
    backgrounds: list[SimulatedProcess],
    models: BackgroundModels,
    variables: dict[str, Variable],
    recipe: Recipe,
    resources: Resources,
) -> Closure | None:
    """Compare every model with the reference, or return None where there are too few events.

    A model is its multijet events and the simulated ``backgrounds``.
    """
    has_truth = "truth" in samples
    region = "SR" if has_truth else "CR"
    code = REGIONS[region]
    three_tag = samples["three_tag"]
    reference = samples["truth" if has_truth else "four_tag"]
    in_region = reference.region == code
    in_first_half = assign_folds(reference.events(), 2, recipe.seed + 1) == 0
    simulation = [process.four_tag.events(process.four_tag.region == code) for process in backgrounds]
    variants = models.by_k if has_truth else []
    weights = models.weights | {f"k{variant.k}": variant.weight for variant in variants if not variant.is_the_runs}

    def pair_of(name: str) -> TwoSamples:
        if name == _NULL:
            return TwoSamples(reference.events(in_region & in_first_half), reference.events(in_region & ~in_first_half))
        weight = weights[name]
        multijet = replace(three_tag, weight=weight).events((three_tag.region == code) & (weight != 0))
        return TwoSamples(Events.joined([multijet, *simulation]), reference.events(in_region))

    names = [*weights, _NULL]
    comparisons = {}
    for first in range(0, len(names), _AT_ONCE):
        pairs = {name: pair_of(name) for name in names[first : first + _AT_ONCE]}
        if not all(map(_has_enough_events, pairs.values())):
            return None
        tasks = {name: _as_networks_see(pair, recipe) for name, pair in pairs.items()}
        aucs = resources.stages.map("closure", classifier_test, recipe, tasks, resources.pool)
        for name, auc in aucs.items():
            caveat = described(name).caveat_in_cr if region == "CR" and name in models.weights else None
            comparisons[name] = _comparison(pairs[name], auc, region, caveat, variables)

    by_method = {method: comparisons[method] for method in models.weights}
    by_k = {variant.k: comparisons["ot_knn" if variant.is_the_runs else f"k{variant.k}"] for variant in variants}
    return Closure(by_method, by_k, comparisons[_NULL])
