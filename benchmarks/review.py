"""Two studies on the toy: what the seed alone changes, and a combination of two years beside one run of both."""

import argparse
from itertools import combinations
from pathlib import Path

import numpy as np
import pyhf
from bench import OUT, Keys, table
from scipy.optimize import brentq

import hh4b_coffea
from hh4b_coffea import toy
from hh4b_coffea.comparing.differences import compare
from hh4b_coffea.outputs.stored import Result, figure_inputs

SEEDS = range(6)


def toy_config(folder: Path, share: float) -> Keys:
    """An unblinded search with FvT, in this share of both toy years."""
    for year in toy.YEARS:
        rng = np.random.default_rng(year)
        toy.write_data(folder / f"data_{year}.root", toy.data(year, rng, share), year, rng)
        toy.write_simulation(folder / f"ttbar_{year}.root", toy.simulated_ttbar(round(25_000 * share), rng), year, rng)
        toy.write_simulation(
            folder / f"signal_{year}.root", toy.higgs_pairs(round(10_000 * share), 1.0, rng), year, rng
        )
    return {
        "years": {year: {"luminosity": share * keys.luminosity} for year, keys in toy.YEARS.items()},
        "samples": {
            "data": f"{folder}/data_{{year}}.root",
            "ttbar": {"files": f"{folder}/ttbar_{{year}}.root", "cross_section": 380000},
            "signal": {"files": f"{folder}/signal_{{year}}.root", "cross_section": 10.53},
        },
        "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}},
        "systematics": {"luminosity": {"rate": 1.025}},
        "methods": ["fvt"],
        "blind": False,
        "closure": False,
    }


def seed_row(results: list[Result]) -> list[str]:
    """The scatter of the limit and of the best fit, and how often a comparison of two seeds marks something."""
    fits = [result.summary["fit"]["fvt"] for result in results]
    limits = [result.summary["limits"]["fvt"]["expected"][2] for result in results]
    comparisons = [compare(a, b, {}) for a, b in combinations(map(figure_inputs, results), 2)]
    marked = [
        row.beyond_noise
        for both in comparisons
        for row in (*both.limits, *both.yields, *both.shapes, *both.uncertainties)
    ]
    return [
        f"{results[0].summary['events']['three_tag']['SR']:,}",
        f"{np.std(limits, ddof=1) / np.mean(limits):.1%}",
        f"{np.mean([fit['limit_noise'] for fit in fits]):.1%}",
        f"{np.std([fit['best_fit']['mu'] for fit in fits], ddof=1) / fits[0]['best_fit']['error']:.2f}",
        f"{np.mean(marked):.1%}",
    ]


def seeds(work: Path) -> str:
    rows = []
    for share in (0.15, 0.6):
        config = toy_config(work / f"inputs_{share}", share)
        runs = [hh4b_coffea.run(config | {"seed": seed}, work / f"{share}_{seed}", quiet=True) for seed in SEEDS]
        rows.append(seed_row(runs))
    titles = ["3b events in the SR", "scatter of the expected limit", "as stated", "scatter of μ, in errors"]
    return table([*titles, "rows that a comparison marks"], rows)


def limits_in_pyhf(workspace: pyhf.Workspace, near: float) -> list[float]:
    """The median expected limit, and the observed one."""
    model = workspace.model()

    def beyond(strength: float, which: int) -> float:
        return float(pyhf.infer.hypotest(strength, workspace.data(model), model, return_expected=True)[which]) - 0.05

    return [brentq(beyond, 0.4 * near, 2.5 * near, args=(which,), rtol=2e-3) for which in (1, 0)]


def combination_rows(config: Keys, title: str, work: Path) -> list[list[str]]:
    both = hh4b_coffea.run(config, work / "both", quiet=True).summary["limits"]["fvt"]
    workspaces = []
    for year, keys in config["years"].items():
        alone = config | {"years": {year: keys}, "fit": config["fit"] | {"prefix": f"year{year}"}}
        workspaces.append(hh4b_coffea.run(alone, work / str(year), quiet=True).workspace(by_process=True))
    median = both["expected"][2]
    limits = {
        "one run of both years": [median, both["observed"]],
        "a run for each, combined in pyhf": limits_in_pyhf(pyhf.Workspace.combine(*workspaces, join="outer"), median),
    }
    return [[title, how, *(f"{limit:.2f}" for limit in pair)] for how, pair in limits.items()]


def combination(work: Path) -> str:
    config = toy_config(work / "inputs_whole", 1.0)
    fits = {"fixed bins of m_HH": {"variable": "m_hh", "edges": [250, 350, 400, 450, 550, 700, 1000]}, "SvB": {}}
    rows = [row for title, fit in fits.items() for row in combination_rows(config | {"fit": fit}, title, work)]
    return table(["fit in", "", "expected limit", "observed"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["seeds", "combination"])
    parser.add_argument("--work", type=Path, default=OUT / "review")
    options = parser.parse_args()
    print({"seeds": seeds, "combination": combination}[options.study](options.work))
