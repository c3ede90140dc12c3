"""ggF and VBF on the sample with forward jets: the limits, the category's closure, the morphing, and the cost.

``added`` has pseudo-experiments whose signal is a VBF sample.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import uproot
import yaml
from bench import OUT, ROOT, Keys, measure_run, table

from hh4b_coffea.coverage.page import FIGURE_TITLES, figure_cells
from hh4b_coffea.coverage.running import Campaign, run_coverage
from hh4b_coffea.preflight.job import Where
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import NAMES

CONFIGS = ROOT / "benchmarks" / "configs"
SEEDS = range(3)
ADDED = "vbf_1_0_1"
ANALYSES = 12


def forward_config() -> Keys:
    """That of configs/forward.yaml, with whole paths."""
    config = yaml.safe_load((CONFIGS / "forward.yaml").read_text())
    for sample in (*config["samples"].values(), *config["signals"].values()):
        sample["files"] = str((CONFIGS / sample["files"]).resolve())
    return config


def summary_in(folder: Path) -> Summary:
    return Summary.read(json.loads((folder / "summary.json").read_text()))


def limit_cells(summary: Summary) -> list[str]:
    assert summary.kappa_2v
    scan = summary.kappa_2v
    by_mode = summary.production_limits
    ((low, high),) = scan.allowed.expected
    at_zero = scan.expected[scan.values.index(0)][2]
    interval = f"{low:.2f} to {high:.2f}"
    return [f"{by_mode['ggF'].median:.2f}", f"{by_mode['VBF'].median:.0f}", f"{at_zero:.2f}", interval]


def closure_cells(folder: Path, summary: Summary) -> list[str]:
    """For each method: the background of the VBF category over the truth, with its stated error."""
    (path,) = summary.weight_files["truth"].values()
    tree = uproot.open(folder / path)["weights"].arrays(["w_sample", "region", "vbf"], library="np")
    truth = tree["w_sample"][(tree["region"] == 1) & (tree["vbf"] == 1)].sum()
    channels = [fit.channels["SR_vbf"] for fit in summary.fit.values()]
    yields = [np.sum(list(channel.backgrounds.values())) for channel in channels]
    return [
        f"{total / truth:.2f} ± {channel.yield_error / truth:.2f}"
        for total, channel in zip(yields, channels, strict=True)
    ]


def left_out_table(summary: Summary) -> str:
    assert summary.kappa_2v
    rows = [
        [
            name,
            "yes" if test.trusted else "no",
            f"{test.predicted / test.own - 1:+.0%}",
            f"{test.noise:.0%}",
            f"{test.pull:+.1f}",
        ]
        for name, test in summary.kappa_2v.leave_one_out.items()
    ]
    return table(["left out", "trusted", "predicted limit, relative to its own", "statistical noise", "pull"], rows)


def search(work: Path) -> str:
    config = forward_config()
    one_signal = {key: value for key, value in config.items() if key not in ("signals", "selection")}
    alone = measure_run(one_signal, work / "one_signal")
    rows = []
    for seed in SEEDS:
        folder = work / f"seed_{seed}"
        cost = measure_run(config | {"seed": seed}, folder)
        summary = summary_in(folder)
        rows.append([seed, *limit_cells(summary), *closure_cells(folder, summary), f"{cost.cpu / alone.cpu:.1f}"])
    titles = ["seed", "SM ggF", "SM VBF", "VBF at κ2V = 0", "allowed κ2V"]
    titles += [f"{NAMES[method]} / truth" for method in summary.fit] + ["CPU / one signal"]
    return f"{table(titles, rows)}\n\n{left_out_table(summary_in(work / 'seed_0'))}"


def added(work: Path) -> str:
    config = forward_config()
    signals = config["signals"]
    signals["kl1"] = config["samples"]["signal"]
    config["samples"]["signal"] = signals.pop(ADDED)
    summary = run_coverage(config, work / "added", Campaign(ANALYSES), Where(), quiet=True)
    rows = []
    for method, tally in summary.methods.items():
        category = tally.categories["vbf"]
        rows.append(
            [
                NAMES[method],
                *figure_cells(tally),
                f"{category.ratio:.2f} ± {category.ratio_error:.2f}",
                f"{category.pull:.2f}",
            ]
        )
    return table(["method", *map(str.lower, FIGURE_TITLES), "category / truth", "RMS of its pull"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["search", "added"])
    parser.add_argument("--work", type=Path, default=OUT / "vbf")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    print({"search": search, "added": added}[options.study](options.work))
