"""Measure the parts of docs/validation.md, and write each between its marks there.

Finished runs are kept in --work: empty that to measure afresh.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench import OUT, ROOT, SHARED, config_for, extrapolation, table
from idea import draw_idea
from metric import study_metric

import hh4b_coffea
from hh4b_coffea.analysis.study import NAMES
from hh4b_coffea.coverage.page import FIGURE_TITLES, bump_cells, figure_cells
from hh4b_coffea.coverage.running import Campaign, run_coverage
from hh4b_coffea.preflight.job import Where
from hh4b_coffea.toy.demo import write_demo

HERE, QCD, IMAGES = Path(__file__).parent, SHARED / "data" / "qcd", ROOT / "docs" / "images"
SHOWERED = ROOT / "configs" / "showered.yaml"
Passages = Iterator[tuple[str, str]]  # Each with the name of its marks.
FIGURES = (
    "svb_SR",
    "m_hh_SR_methods",
    "n_jets_SR_methods",
    "validation_pulls",
    "validation_steps",
    "mass_plane_three_tag",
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
    pulls = ["pull of a fitted μ", *(f"{one['pull']:+.1f}" for one in found)]
    return table(["κλ left out", *(f"{one['kappa_lambda']:g}" for one in found)], [misses, noise, pulls])


def coverage_table(found: dict[str, Any]) -> str:
    rows = {NAMES[method]: one for method, one in found["methods"].items()}
    rows |= {f"ratio: {name}": one for name, one in found["ratios"].items()}
    rows |= {f"signal of {size} errors" if size != "0" else "no signal": one for size, one in found["signals"].items()}
    cells = [
        [
            title,
            one["analyses"],
            *figure_cells(one),
            f"{one['background_pull_mean']:+.2f}".replace("-", "−"),
            f"{one['background_pull_width']:.2f}",
        ]
        for title, one in rows.items()
    ]
    titles = ["", "analyses", *map(str.lower, FIGURE_TITLES), "background: mean pull", "width"]
    size = (
        "Each analysis has {share:.0%} of the data: {three_tag_sr:,.0f} 3b and {four_tag_sr:,.0f} 4b multijet events "
        "in the SR."
    ).format(**found["size"])
    warned = (
        "Though there is no bias, a run would have warned of one in {blind:.0%} of cases while blind, in {partial:.0%} "
        "with the open bins, and in {unblinded:.0%} after unblinding."
    ).format(**found["recommended"]["warned"])
    return f"{size}\n\n{table(titles, cells)}\n\n{warned}"


def visibility_table(full: dict[str, Any]) -> str:
    rows = [
        [one["events"] + ("" if one["reaches_out"] else ", in the SR alone"), *bump_cells(one, full["error"])]
        for one in full["bumps"]
    ]
    return table(
        ["events that gain", "Δμ for 10%", "shows while blind at", "Δμ then", "in open bins at", "Δμ then"], rows
    )


def _covered(config: Path, out: Path, campaign: Campaign) -> dict[str, Any]:
    if not (out / "coverage.json").exists():
        run_coverage(config, out, campaign, Where())
    return json.loads((out / "coverage.json").read_text())


def toy_coverage(work: Path) -> Passages:
    yield "toy_coverage", coverage_table(_covered(write_demo(work / "toy"), work / "toy_coverage", Campaign(24)))


def showered_coverage(work: Path) -> Passages:
    found = _covered(SHOWERED, work / "showered_coverage", Campaign(36, 0.1))
    shutil.copy(work / "showered_coverage" / "plots" / "nonclosure.png", IMAGES)
    yield "showered_coverage", coverage_table(found)
    yield "visibility", visibility_table(found["full_size"])


def scenarios(work: Path) -> Passages:
    yield "scenarios", printed(work / "scenarios.txt", HERE / "scenarios.py", "--work", work / "scenarios")


def showered(work: Path) -> Passages:
    summary = summary_of(SHOWERED, work / "showered")
    judged = printed(work / "showered.txt", SHARED / "tools" / "showered_judge.py", work / "showered", 1 / 6)
    for name in FIGURES:
        shutil.copy(work / "showered" / "plots" / f"{name}.png", IMAGES)
    draw_idea(work / "showered", IMAGES)
    yield "showered", showered_table(judged, summary)
    yield "uncertainties", uncertainty_table(summary)
    yield "left_out", left_out_table(summary)


def dibosons(work: Path) -> Passages:
    yield "dibosons", printed(work / "dibosons.txt", HERE / "dibosons.py")


def mass_scans(work: Path) -> Passages:
    for name in ("shared", "null", "added"):
        yield name, printed(work / f"{name}.txt", HERE / "resonances.py", name, "--work", work / "resonances")


def stability(work: Path) -> Passages:
    yield "stability", printed(work / "stability.txt", HERE / "stability.py")


def paper(work: Path) -> Passages:
    runs = {
        "the defaults": ("default", config_for(QCD, "three_tag", "four_tag", "signal")),
        "with the exact coupling": ("exact", config_for(QCD, "three_tag", "four_tag", **EXACT)),
        "`configs/paper.yaml`": ("paper", ROOT / "configs" / "paper.yaml"),
    }
    summaries, judged = {}, {}
    for title, (name, config) in runs.items():
        summaries[name] = summary_of(config, work / name)
        judge = SHARED / "tools" / "closure_judge.py", work / name, QCD / "truth.root", 1 / 7
        judged[title] = printed(work / f"{name}.txt", *judge)
    yield "partons", parton_table(judged)
    yield "paper", paper_table(summaries["paper"])
    yield "metric", study_metric(extrapolation(QCD), IMAGES)


def write_passage(name: str, text: str) -> None:
    page = ROOT / "docs" / "validation.md"
    before, _, after = re.split(f"(?s)(?<=<!-- {name} -->)(.*?)(?=<!-- end -->)", page.read_text(encoding="utf-8"))
    page.write_text(f"{before}\n\n{text}\n\n{after}", encoding="utf-8")


if __name__ == "__main__":
    parts = (toy_coverage, showered, showered_coverage, dibosons, scenarios, mass_scans, stability, paper)
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(by_name), help=", ".join(by_name))
    parser.add_argument("--work", type=Path, default=OUT)
    options = parser.parse_args()
    for part in options.parts:
        for passage in by_name[part](options.work):
            write_passage(*passage)
