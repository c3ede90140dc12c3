"""Write docs/validation.md and its figures. Stages are kept in --work, so a second pass is quick."""

import importlib.util
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from bench import OUT, ROOT, arguments, config_for, table
from fits import injected_signal, spurious_signal
from metric import study_metric
from toy_coverage import coverage

import hh4b_coffea
from hh4b_coffea import pipeline
from hh4b_coffea.analysis.models import Modeller
from hh4b_coffea.background.estimators.formulas import effective_events
from hh4b_coffea.study import NAMES, Study
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages

FIGURES = ("svb_SR", "m_hh_SR", "delta_r_close_SR", "closure", "weights", "limits")
PAPER = {
    "scaled": "0.5843 [0.5812, 0.5874]",
    "fvt": "lowest",
    "ot_fvt": "second",
    1: "as OT-FvT",
    10: "higher",
    20: "higher",
}


def all_weights(study: Study) -> dict[Any, np.ndarray]:
    models, k = study.models, study.config.knn.k
    plain = models.by_k | {k: models.split.spread(models.ingredients.ot_knn(models.split.problem, k))}
    return models.weights | dict(sorted(plain.items()))


def title(key: str | int) -> str:
    return "Debiased OT-kNN" if key == "ot_knn" else NAMES.get(key, f"OT-{key}NN")


def closure_table(summary: dict[str, Any]) -> tuple[str, str]:
    results = dict(summary["closure"])
    results |= {int(k): one for k, one in summary["closure_by_k"].items()}
    rows = [
        [
            name,
            f"{one['auc']:.4f} [{one['low']:.4f}, {one['high']:.4f}]",
            paper,
            *(f"{one['chi2'][variable]['chi2']:.0f} / {one['chi2'][variable]['ndf']}" for variable in ("svb", "m_hh")),
            f"{one['svb_tail']['shape_ratio']:.3f} ± {one['svb_tail']['error']:.3f}",
        ]
        for name, one, paper in [
            *((title(key), one, PAPER.get(key, "")) for key, one in results.items()),
            ("Null test", summary["closure_null"], ""),
        ]
    ]
    order = sorted(results, key=lambda key: results[key]["auc"])
    swaps = [
        f"{title(late)} comes before {title(early)}"
        for k, late in enumerate(order)
        for early in order[k + 1 :]
        if (early, late) in {("fvt", "ot_fvt"), ("fvt", 1), *((a, b) for a in ("fvt", "ot_fvt", 1) for b in (10, 20))}
    ]
    verdict = f"Unlike in the paper, {' and '.join(swaps)}." if swaps else "No pair that the paper ranks is reversed."
    titles = ["model", "our AUC", "the paper's", "χ² / ndf, SvB", "χ² / ndf, m_HH", "shape ratio, top tenth of SvB"]
    return table(titles, rows), f"Our order, best first, is {', '.join(map(title, order))}. {verdict}"


def judge_table(path: Path, exact: Study, batched: Study) -> str:
    spec = importlib.util.spec_from_file_location("closure_judge", path)
    judge = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(judge)
    three, truth = exact.samples["three_tag"], exact.samples["truth"]
    # The judge's folds follow the order of the events, so they go to it in their file's order.
    ours, theirs = (np.flatnonzero(one.in_sr)[np.argsort(one.entry[one.in_sr])] for one in (three, truth))
    model, reference = judge.features(three.jets[ours, :, :3]), judge.features(truth.jets[theirs, :, :3])
    rows, true_weight, in_batches = [], truth.weight[theirs], all_weights(batched)
    for key, weight in all_weights(exact).items():
        sides = [weight] if key in ("scaled", "fvt") else [weight, in_batches[key]]
        cells = [
            (
                f"{judge.auc(model, w[ours], reference, true_weight):.4f}",
                f"{effective_events(w[ours]):,.0f}",
            )
            for w in sides
        ]
        rows.append(
            [
                title(key),
                f"{weight[ours].sum() / true_weight.sum():.3f}",
                *cells[0],
                *(cells[1:] or [("", "")])[0],
            ]
        )
    return table(
        ["model", "yield / truth", "AUC, one batch", "effective events", "AUC, 16 batches", "effective events"], rows
    )


def uncertainty_table(summary: dict[str, Any]) -> str:
    rows = [
        [NAMES[method], *(f"{size['yield']:.1%} ({size['signal_bin']:.1%})" for size in sources.values())]
        for method, sources in summary["uncertainties"].items()
    ]
    return table(["model", "statistical", "extrapolation", "method"], rows)


def analysed(config: dict[str, Any], out: Path) -> Study:
    with pipeline.prepared(config, out, None, None, None, quiet=False) as (settings, inputs, compute, stages, _):
        return pipeline.analyse(settings, inputs, compute, stages)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--judge", type=Path, default=ROOT.parent / "shared" / "tools" / "closure_judge.py")
    parser.add_argument("--work", type=Path, default=OUT)
    parser.add_argument("--seeds", type=int, default=60, help="toy analyses for the coverage")
    options = parser.parse_args()
    config, images = config_for(options.data, "three_tag", "four_tag", "signal", "truth"), ROOT / "docs" / "images"
    result = hh4b_coffea.run(config, options.work / "default")
    exact = analysed(config, result.path)
    quick = {"transport": {"batches": 16}, "uncertainty": {"replicas": 0}, "closure": False}
    batched = analysed(config_for(options.data, "three_tag", "four_tag", **quick), options.work / "batched")
    closure, order = closure_table(result.summary)
    with pipeline.prepared(
        config_for(options.data, "three_tag", "four_tag"), options.work / "leak", None, None, None, True
    ) as prepared:
        injected = injected_signal(exact, Modeller(exact.config, *prepared[2:4]))
    text = (
        (ROOT / "benchmarks" / "validation.template")
        .read_text(encoding="utf-8")
        .format(
            k=exact.config.knn.k,
            radius=exact.config.knn.radius,
            closure=closure,
            order=order,
            judge=judge_table(options.judge, exact, batched),
            exact_cost=float(exact.models.ingredients.coupling["cost"]),
            batched_cost=float(batched.models.ingredients.coupling["cost"]),
            metric=study_metric(exact.models.split.problem, images),
            uncertainties=uncertainty_table(result.summary),
            spurious=spurious_signal(exact),
            injected=injected,
            coverage=coverage(options.seeds, Stages(options.work / "coverage", Reporter())),
        )
    )
    for name in FIGURES:
        shutil.copy(result.path / "plots" / f"{name}.png", images)
    (ROOT / "docs" / "validation.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
