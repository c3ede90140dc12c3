"""A closure test on real collisions, beside hep_ml: muons that are not isolated stand in for those that are.

The events have a muon and a hadronic τ of the same sign, and were recorded by CMS in 2012 (CERN open data, records
12358 and 12359).
"""

import numpy as np
import uproot
from bench import SHARED, table
from hep_ml.reweight import FoldingReweighter, GBReweighter

from hh4b_coffea.background import Events, estimate

FEATURES = ["pt_1", "pt_2", "mt_1", "pt_met", "m_vis", "pt_vis", "njets"]
BINS = 6
SEEDS = range(5)
# hep_ml's defaults, and the settings of its tutorial.
TREES = {
    "hep_ml": {},
    "hep_ml, slower trees": {"n_estimators": 50, "learning_rate": 0.1, "min_samples_leaf": 1000},
}


def samples() -> list[Events]:
    """The loose and the tight events of the CR, and then those of the SR."""
    columns = uproot.concatenate(f"{SHARED}/data/collisions/*.root:Events", library="np")
    same_sign = columns["q_1"] * columns["q_2"] > 0
    is_tight = columns["iso_1"] < 0.1
    in_sr = (columns["m_vis"] > 70) & (columns["m_vis"] < 100)
    events = Events(values={name: columns[name] for name in FEATURES})
    return [events[same_sign & region & kind] for region in (~in_sr, in_sr) for kind in (~is_tight, is_tight)]


def shape_chi2(template: Events, weight: np.ndarray, data: Events) -> float:
    """χ² / ndf of all the features' shapes, in bins that the data fill equally, with both samples' errors."""
    weight = weight * len(data) / weight.sum()
    chi2 = 0.0
    ndf = 0
    for name in FEATURES:
        inner = np.quantile(data.values[name], np.linspace(0, 1, BINS + 1)[1:-1])
        edges = np.unique([-np.inf, *inner, np.inf])
        observed, _ = np.histogram(data.values[name], edges)
        predicted, _ = np.histogram(template.values[name], edges, weights=weight)
        squares, _ = np.histogram(template.values[name], edges, weights=weight**2)
        filled = observed + squares > 0
        chi2 += ((observed - predicted)[filled] ** 2 / (observed + squares)[filled]).sum()
        ndf += filled.sum() - 1
    return chi2 / ndf


def by_hep_ml(control: Events, four_tag: Events, target: Events, seed: int, settings: dict[str, float]) -> np.ndarray:
    """Its weights have no normalisation, so they are given that of the CR."""
    loose, tight, wanted = (np.column_stack(list(events.values.values())) for events in (control, four_tag, target))
    trees = GBReweighter(gb_args={"subsample": 0.4, "random_state": seed}, **settings)
    reweighter = FoldingReweighter(trees, n_folds=4, random_state=seed, verbose=False)
    reweighter.fit(loose, tight)
    in_cr = reweighter.predict_weights(loose)
    return reweighter.predict_weights(wanted, vote_function=lambda folds: folds.mean(axis=0)) * len(tight) / in_cr.sum()


def main() -> None:
    control, four_tag, target, data = samples()
    print(f"CR: {len(control)} loose, {len(four_tag)} tight. SR: {len(target)} loose, {len(data)} tight")
    scores: dict[str, list[tuple[float, float]]] = {}
    for seed in SEEDS:
        estimates = estimate(control, four_tag, target, ["scaled", "fvt", "ot_fvt", "ot_knn"], seed=seed)
        weights = {method: found.target for method, found in estimates.items()}
        weights |= {title: by_hep_ml(control, four_tag, target, seed, settings) for title, settings in TREES.items()}
        for method, weight in weights.items():
            scores.setdefault(method, []).append((weight.sum() / len(data), shape_chi2(target, weight, data)))
    rows = []
    for method, by_seed in scores.items():
        ratio, chi2 = np.transpose(by_seed)
        rows.append([method, f"{ratio.mean():.3f} ± {ratio.std():.3f}", f"{chi2.mean():.1f} ± {chi2.std():.1f}"])
    print(table(["method", "yield / data", "χ² / ndf"], rows))


if __name__ == "__main__":
    main()
