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
from hh4b_coffea.coverage.page import FIGURE_TITLES, bump_cells, figure_cells
from hh4b_coffea.coverage.running import Campaign, run_coverage
from hh4b_coffea.preflight.job import Where
from hh4b_coffea.summary.coverage import CoverageSummary, FullSizeEntry, TallyEntry
from hh4b_coffea.summary.models import ClosureEntry
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.toy.demo import write_demo

HERE = Path(__file__).parent
QCD = SHARED / "data" / "qcd"
IMAGES = ROOT / "docs" / "images"
SHOWERED = ROOT / "benchmarks" / "configs" / "showered.yaml"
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
_HYPHEN_AS_SIGN = re.compile(r"(?<= )-(?=\d)")


def summary_of(config: Any, out: Path) -> Summary:
    """The summary of a run of this config. It runs only if ``out`` holds none."""
    if not (out / "summary.json").exists():
        hh4b_coffea.run(config, out)
    return Summary.read(json.loads((out / "summary.json").read_text()))


def coverage_of(config: Path, out: Path, campaign: Campaign) -> CoverageSummary:
    """The summary of these pseudo-experiments. They run only if ``out`` holds none."""
    if not (out / "coverage.json").exists():
        run_coverage(config, out, campaign, Where())
    return CoverageSummary.model_validate(json.loads((out / "coverage.json").read_text()))


def printed(kept: Path, *command: object) -> str:
    """What a Python script prints. It runs only if its output is not yet in the file ``kept``."""
    if not kept.exists():
        done = subprocess.run([sys.executable, *map(str, command)], stdout=subprocess.PIPE, text=True, check=True)
        kept.write_text(done.stdout)
    return kept.read_text().strip()


def judged_figures(judged: str) -> dict[str, dict[str, float]]:
    """A judge's figures by method. Each line of its output has a method, and then names and numbers in turn."""
    by_method = {}
    for line in judged.splitlines():
        method, *words = line.split()
        by_method[method] = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    return by_method


def showered_table(judged: str, summary: Summary) -> str:
    """Each method against the truth of the showered data. The benchmark has no fit."""
    titles = ["model", "AUC", "yield / truth", "effective events", "error on μ", "σ(μ)/σ_stat", "expected limit"]
    titles += ["spurious signal [σ]", "signal leak"]
    rows = []
    for method, figures in judged_figures(judged).items():
        row = [NAMES[method], f"{figures['auc']:.4f}", f"{figures['yield']:.3f}", f"{figures['effective']:,.0f}"]
        if "error" in figures:
            row += [
                f"{figures['error']:.2f}",
                f"{figures['price']:.2f}",
                f"{summary.limits[method].median:.2f}",
                f"{figures['spurious']:+.2f}",
                f"{summary.signal_leak[method]:.0%}",
            ]
        rows.append(row + [""] * (len(titles) - len(row)))
    return table(titles, rows)


def parton_cells(judged: str) -> dict[str, str]:
    """By method, the first figure on the judge's line, and in brackets the last."""
    lines = [line.split() for line in judged.splitlines()]
    return {words[0]: f"{words[2]} ({float(words[-1]):.3f})" for words in lines}


def parton_table(judged: dict[str, str]) -> str:
    """A column for each run, from what the judge printed of it."""
    columns = [parton_cells(text) for text in judged.values()]
    rows = [[NAMES[method], *(column[method] for column in columns)] for method in METHODS]
    return table(["model", *judged], rows)


def auc_with_interval(test: ClosureEntry) -> str:
    return f"{test.auc:.4f} [{test.low:.4f}, {test.high:.4f}]"


def paper_table(summary: Summary) -> str:
    """Our closure test beside the paper's."""
    assert summary.closure_null
    rows = [
        [NAMES[method], auc_with_interval(test), PAPER.get(method, "higher")]
        for method, test in summary.closure.items()
        if method != "ot_knn"
    ]
    rows += [[f"OT-{k}NN", auc_with_interval(test), PAPER.get(k, "higher")] for k, test in summary.closure_by_k.items()]
    rows.append(["Null test", auc_with_interval(summary.closure_null), ""])
    return table(["model", "our AUC", "the paper's"], rows)


def uncertainty_table(summary: Summary) -> str:
    """Each method's uncertainties by source, and its verdict."""
    assert summary.validation
    rows = []
    for method, sources in summary.uncertainties.items():
        sizes = [f"{size.on_yield:.1%} ({size.signal_bin:.1%})" for size in sources.values()]
        tested = summary.validation.methods[method]
        rows.append([NAMES[method], *sizes, f"{tested.verdict}: {tested.chi2:.0f} / {tested.ndf}"])
    return table(["model", "statistical", "extrapolation", "method", "validation, χ² / tests"], rows)


def left_out_table(summary: Summary) -> str:
    """The test of the morphing in κλ."""
    assert summary.kappa_lambda
    tests = sorted(summary.kappa_lambda.leave_one_out.values(), key=lambda test: test.kappa_lambda)
    misses = ["predicted limit, relative to its own", *(f"{test.predicted / test.own - 1:+.0%}" for test in tests)]
    noise = ["statistical noise of that", *(f"{test.noise:.0%}" for test in tests)]
    pulls = ["pull of a fitted μ", *(f"{test.pull:+.1f}" for test in tests)]
    return table(["κλ left out", *(f"{test.kappa_lambda:g}" for test in tests)], [misses, noise, pulls])


def tally_row(title: str, tally: TallyEntry) -> list[object]:
    background_mean = f"{tally.background_pull_mean:+.2f}"
    return [title, tally.analyses, *figure_cells(tally), background_mean, f"{tally.background_pull_width:.2f}"]


def coverage_table(summary: CoverageSummary) -> str:
    """The tallies by method, ratio and signal, between a sentence on the size and one on the warnings."""
    rows = [tally_row(NAMES[method], tally) for method, tally in summary.methods.items()]
    rows += [tally_row(f"ratio: {name}", tally) for name, tally in summary.ratios.items()]
    for signal, tally in summary.signals.items():
        rows.append(tally_row("no signal" if signal == "0" else f"signal of {signal} errors", tally))
    titles = ["", "analyses", *map(str.lower, FIGURE_TITLES), "background: mean pull", "width"]
    size = summary.size
    warned = summary.recommended.warned
    assert warned
    return (
        f"Each analysis has {size.share:.0%} of the data: {size.three_tag_sr:,.0f} 3b and {size.four_tag_sr:,.0f} 4b "
        f"multijet events in the SR.\n\n{table(titles, rows)}\n\n"
        f"Though there is no bias, a run would have warned of one in {warned.blind:.0%} of cases while blind, in "
        f"{warned.partial:.0%} with the open bins, and in {warned.unblinded:.0%} after unblinding."
    )


def visibility_table(full_size: FullSizeEntry) -> str:
    """What each non-closure would do, and where it would show."""
    rows = []
    for bump in full_size.bumps:
        title = bump.events if bump.reaches_out else f"{bump.events}, in the SR alone"
        rows.append([title, *bump_cells(bump, full_size.error)])
    titles = ["events that gain", "Δμ for 10%", "shows while blind at", "Δμ then", "in open bins at", "Δμ then"]
    return table(titles, rows)


# Each function from here to ``paper`` measures one part of the page, in the folder ``work``.


def toy_coverage(work: Path) -> Passages:
    summary = coverage_of(write_demo(work / "toy"), work / "toy_coverage", Campaign(24))
    yield "toy_coverage", coverage_table(summary)


def showered_coverage(work: Path) -> Passages:
    summary = coverage_of(SHOWERED, work / "showered_coverage", Campaign(36, 0.1))
    shutil.copy(work / "showered_coverage" / "plots" / "nonclosure.png", IMAGES)
    yield "showered_coverage", coverage_table(summary)
    yield "visibility", visibility_table(summary.full_size)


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


def tag_category(work: Path) -> Passages:
    yield "tag_category", printed(work / "tag_category.txt", HERE / "tag_category.py", "--work", work / "tag_category")


def mass_scans(work: Path) -> Passages:
    for name in ("shared", "null", "added"):
        yield name, printed(work / f"{name}.txt", HERE / "resonances.py", name, "--work", work / "resonances")


def vbf(work: Path) -> Passages:
    for name in ("search", "added"):
        yield f"vbf_{name}", printed(work / f"vbf_{name}.txt", HERE / "vbf.py", name, "--work", work / "vbf")


def review(work: Path) -> Passages:
    for name in ("seeds", "combination"):
        yield name, printed(work / f"{name}.txt", HERE / "review.py", name, "--work", work / "review")


def stability(work: Path) -> Passages:
    yield "stability", printed(work / "stability.txt", HERE / "stability.py")


def paper(work: Path) -> Passages:
    runs = {
        "the defaults": ("default", config_for(QCD, "three_tag", "four_tag", "signal")),
        "with the exact coupling": ("exact", config_for(QCD, "three_tag", "four_tag", **EXACT)),
        "`configs/paper.yaml`": ("paper", ROOT / "benchmarks" / "configs" / "paper.yaml"),
    }
    summaries = {}
    judged = {}
    for title, (name, config) in runs.items():
        summaries[name] = summary_of(config, work / name)
        judge = SHARED / "tools" / "closure_judge.py", work / name, QCD / "truth.root", 1 / 7
        judged[title] = printed(work / f"{name}.txt", *judge)
    yield "partons", parton_table(judged)
    yield "paper", paper_table(summaries["paper"])
    yield "metric", study_metric(extrapolation(QCD), IMAGES)


def write_passage(name: str, text: str) -> None:
    """Put the text into the page, between the mark of this name and the next end mark."""
    page = ROOT / "docs" / "validation.md"
    text = _HYPHEN_AS_SIGN.sub("−", text)
    before, _, after = re.split(f"(?s)(?<=<!-- {name} -->)(.*?)(?=<!-- end -->)", page.read_text(encoding="utf-8"))
    page.write_text(f"{before}\n\n{text}\n\n{after}", encoding="utf-8")


if __name__ == "__main__":
    parts = (
        toy_coverage,
        showered,
        showered_coverage,
        dibosons,
        tag_category,
        scenarios,
        mass_scans,
        vbf,
        review,
        stability,
        paper,
    )
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(by_name), help=", ".join(by_name))
    parser.add_argument("--work", type=Path, default=OUT)
    options = parser.parse_args()
    for part in options.parts:
        for passage in by_name[part](options.work):
            write_passage(*passage)
