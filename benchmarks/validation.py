"""Write docs/validation.md and its figures. Each finished part is kept in --work: empty that to measure afresh."""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from bench import OUT, ROOT, SHARED, config_for, extrapolation, table
from idea import draw_idea
from metric import study_metric

import hh4b_coffea
from hh4b_coffea.study import NAMES

FIGURES = (
    "svb_SR",
    "m_hh_SR_methods",
    "n_jets_SR_methods",
    "validation_pulls",
    "validation_steps",
    "mass_plane_four_tag",
    "kappa_lambda_limits",
)
PAPER = {"scaled": "0.5843 [0.5812, 0.5874]", "fvt": "lowest", "ot_fvt": "second", "1": "as OT-FvT"}
EXACT = {"transport": {"batches": 1}, "uncertainty": {"replicas": 0}, "closure": False}
METHODS = ("scaled", "fvt", "ot_fvt", "ot_knn")


def summary_of(config: Any, out: Path) -> dict[str, Any]:
    if not (out / "summary.json").exists():
        hh4b_coffea.run(config, out)
    return json.loads((out / "summary.json").read_text())


def printed(kept: Path, *command: object) -> str:
    if not kept.exists():
        done = subprocess.run([sys.executable, *map(str, command)], stdout=subprocess.PIPE, text=True, check=True)
        kept.write_text(done.stdout)
    return kept.read_text().strip()


def showered_table(judged: str, summary: dict[str, Any]) -> str:
    rows = []
    for method, *words in map(str.split, judged.splitlines()):
        one = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        rows.append([NAMES[method], f"{one['auc']:.4f}", f"{one['yield']:.3f}", f"{one['effective']:,.0f}"])
        if "error" in one:
            rows[-1] += [
                f"{one['error']:.2f}",
                f"{one['price']:.2f}",
                f"{summary['limits'][method]['expected'][2]:.2f}",
            ]
            rows[-1] += [f"{one['spurious']:+.2f}", f"{summary['signal_leak'][method]:.0%}"]
    titles = ["model", "AUC", "yield / truth", "effective events", "error on μ", "σ(μ)/σ_stat", "expected limit"]
    return table([*titles, "spurious signal [σ]", "signal leak"], [row + [""] * (9 - len(row)) for row in rows])


def parton_table(judged: dict[str, str]) -> str:
    lines = {name: [line.split() for line in text.splitlines()] for name, text in judged.items()}
    cells = [{words[0]: f"{words[2]} ({float(words[-1]):.3f})" for words in one} for one in lines.values()]
    return table(["model", *judged], [[NAMES[method], *(one[method] for one in cells)] for method in METHODS])


def paper_table(summary: dict[str, Any]) -> str:
    results = {key: one for key, one in summary["closure"].items() if key != "ot_knn"} | summary["closure_by_k"]
    rows = [
        [
            f"OT-{key}NN" if key.isdigit() else NAMES[key],
            "{auc:.4f} [{low:.4f}, {high:.4f}]".format(**one),
            PAPER.get(key, "higher"),
        ]
        for key, one in results.items()
    ]
    null = ["Null test", "{auc:.4f} [{low:.4f}, {high:.4f}]".format(**summary["closure_null"]), ""]
    return table(["model", "our AUC", "the paper's"], [*rows, null])


def uncertainty_table(summary: dict[str, Any]) -> str:
    rows = [
        [
            NAMES[method],
            *(f"{size['yield']:.1%} ({size['signal_bin']:.1%})" for size in sources.values()),
            "{verdict}: {chi2:.0f} / {ndf}".format(**summary["validation"]["methods"][method]),
        ]
        for method, sources in summary["uncertainties"].items()
    ]
    return table(["model", "statistical", "extrapolation", "method", "validation, χ² / tests"], rows)


def left_out_table(summary: dict[str, Any]) -> str:
    found = sorted(summary["kappa_lambda"]["leave_one_out"].values(), key=lambda one: one["kappa_lambda"])
    misses = ["predicted limit, relative to its own", *(f"{one['predicted'] / one['own'] - 1:+.0%}" for one in found)]
    noise = ["statistical noise of that", *(f"{one['noise']:.0%}" for one in found)]
    return table(["κλ left out", *(f"{one['kappa_lambda']:g}" for one in found)], [misses, noise])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=OUT)
    work, qcd, here, images = (
        parser.parse_args().work,
        SHARED / "data" / "qcd",
        Path(__file__).parent,
        ROOT / "docs/images",
    )
    showered = summary_of(ROOT / "configs" / "showered.yaml", work / "showered")
    runs = {
        "the defaults": ("default", config_for(qcd, "three_tag", "four_tag", "signal")),
        "with the exact coupling": ("exact", config_for(qcd, "three_tag", "four_tag", **EXACT)),
        "`configs/paper.yaml`": ("paper", ROOT / "configs" / "paper.yaml"),
    }
    summaries, judged = {}, {}
    for title, (name, config) in runs.items():
        summaries[name] = summary_of(config, work / name)
        judge = SHARED / "tools" / "closure_judge.py", work / name, qcd / "truth.root", 1 / 7
        judged[title] = printed(work / f"{name}.txt", *judge)
    judge = SHARED / "tools" / "showered_judge.py", work / "showered", 1 / 6
    parts = {
        "showered": showered_table(printed(work / "showered.txt", *judge), showered),
        "uncertainties": uncertainty_table(showered),
        "left_out": left_out_table(showered),
        "partons": parton_table(judged),
        "paper": paper_table(summaries["paper"]),
        "metric": study_metric(extrapolation(qcd), images),
        "recovery": printed(work / "recovery.txt", here / "recovery.py", "--work", work / "recovery"),
        "stability": printed(work / "stability.txt", here / "stability.py"),
    }
    for name in ("shared", "null", "added"):
        parts[name] = printed(work / f"{name}.txt", here / "resonances.py", name, "--work", work / "resonances")
    tables = printed(work / "coverage.txt", here / "coverage_study.py", "--work", work / "coverage")
    parts["coverage"], parts["warnings"] = tables.split("\n\n")
    for name in FIGURES:
        shutil.copy(work / "showered" / "plots" / f"{name}.png", images)
    draw_idea(work / "showered", images)
    text = (here / "validation.template").read_text(encoding="utf-8").format(**parts)
    (ROOT / "docs" / "validation.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
