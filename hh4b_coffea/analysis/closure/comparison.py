"""How well each model describes events that it should: the truth sample in the SR, or else the data in the CR."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from hh4b_coffea.analysis.closure.two_sample import TwoSamples, classifier_test
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.multijet.weights import BackgroundModels
from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.catalogue import described
from hh4b_coffea.background.networks.identity import assign_folds
from hh4b_coffea.background.networks.recipe import Recipe
from hh4b_coffea.selection.regions import REGIONS
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles
from hh4b_coffea.work.resources import Resources

_FEWEST_EVENTS, _FEWEST_IN_BIN = 20, 10
_AT_ONCE = 4  # Each comparison holds a copy of its events.


@dataclass(frozen=True)
class ChiSquare:
    chi2: float
    ndf: int
    p: float


@dataclass(frozen=True)
class Tail:
    """Model over reference in the tenth of the reference with the highest SvB, as yields and with equal totals."""

    ratio: float
    error: float
    shape_ratio: float


@dataclass(frozen=True)
class Comparison:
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
    """``null`` sets one half of the reference against the other."""

    methods: dict[str, Comparison]
    by_k: dict[int, Comparison]
    null: Comparison


def chi_square(model: Events, reference: Events, variable: Variable) -> ChiSquare:
    """Compare shapes, within both samples' own statistical errors. Thin bins are merged with their neighbours."""
    sides = [(side.values[variable.name], side.weight / side.weight.sum()) for side in (model, reference)]
    sums = np.array([[variable.sums(values, weight**power) for power in (1, 2)] for values, weight in sides])
    merged, pending = [], np.zeros((2, 2))
    for one_bin in sums.transpose(2, 0, 1):
        pending = pending + one_bin
        if (pending[:, 0] ** 2 > _FEWEST_IN_BIN * pending[:, 1]).all():
            merged.append(pending)
            pending = np.zeros((2, 2))
    if len(merged) < 2:
        return ChiSquare(0.0, 0, 1.0)
    merged[-1] = merged[-1] + pending
    content, variance = np.array(merged).transpose(2, 1, 0)
    chi2, ndf = float(((content[0] - content[1]) ** 2 / variance.sum(axis=0)).sum()), len(merged) - 1
    return ChiSquare(chi2, ndf, float(chdtrc(ndf, chi2)))


def tail_ratio(model: Events, reference: Events) -> Tail:
    cut = weighted_quantiles(reference.values["svb"], reference.weight, 0.9)
    tails = [side.weight[side.values["svb"] >= cut] for side in (model, reference)]
    ratio = float(tails[0].sum() / tails[1].sum())
    error = ratio * float(np.sqrt(sum(1 / max(effective_events(tail), 1) for tail in tails)))
    return Tail(ratio, error, ratio * float(reference.weight.sum() / model.weight.sum()))


def closure_study(
    samples: dict[str, Sample],
    backgrounds: list[SimulatedProcess],
    models: BackgroundModels,
    variables: dict[str, Variable],
    recipe: Recipe,
    resources: Resources,
) -> Closure | None:
    """None where there are too few events. A model is its multijet events and the simulated backgrounds."""
    region = "SR" if "truth" in samples else "CR"
    code, sample = REGIONS[region], samples["truth" if region == "SR" else "four_tag"]
    three_tag = samples["three_tag"]
    simulation = [process.four_tag.events(process.four_tag.region == code) for process in backgrounds]
    rows = models.by_k if region == "SR" else []
    weights = models.weights | {f"k{row.k}": row.weight for row in rows if not row.is_the_runs}
    half, found = assign_folds(sample.events(), 2, recipe.seed + 1) == 0, {}

    def sides(name: str) -> tuple[Events, Events]:
        if name == "null":
            return sample.events((sample.region == code) & half), sample.events((sample.region == code) & ~half)
        multijet = replace(three_tag, weight=weights[name]).events((three_tag.region == code) & (weights[name] != 0))
        return Events.joined([multijet, *simulation]), sample.events(sample.region == code)

    names = [*weights, "null"]
    for first in range(0, len(names), _AT_ONCE):
        pairs = {name: sides(name) for name in names[first : first + _AT_ONCE]}
        if any(len(side.weight) < _FEWEST_EVENTS or side.weight.sum() <= 0 for pair in pairs.values() for side in pair):
            return None
        work = {name: TwoSamples(*(side.with_only(recipe.variables) for side in pair)) for name, pair in pairs.items()}
        for name, area in resources.stages.map("closure", classifier_test, recipe, work, resources.pool).items():
            model, other = pairs[name]
            found[name] = Comparison(
                *area,
                region=region,
                caveat=described(name).caveat_in_cr if region == "CR" and name in models.weights else None,
                yield_ratio=model.total / other.total,
                effective_events=model.effective,
                chi2={key: chi_square(model, other, variable) for key, variable in variables.items()},
                svb_tail=tail_ratio(model, other) if "svb" in variables else None,
            )
    by_k = {row.k: found["ot_knn" if row.is_the_runs else f"k{row.k}"] for row in rows}
    return Closure({method: found[method] for method in models.weights}, by_k, found["null"])
