"""What many systematics cost: small toy runs with 20 and with 200 of them, in four years and in eight."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from bench import COST_TITLES, arguments, measure_run, table

from hh4b_coffea import toy
from hh4b_coffea.toy import nanoaod
from hh4b_coffea.toy.events import ToySimulation
from hh4b_coffea.toy.trees import write_trees

MOST = 200
TOY_YEAR = 2018
SHARE_OF_A_YEAR = 0.2


def write_varied(path: Path, sample: ToySimulation, rng: np.random.Generator) -> None:
    """Write a simulation with ``MOST`` pairs of weights, each of which depends on the jets' pT in its own way."""
    trees = nanoaod.simulation_trees(sample, TOY_YEAR, rng)
    log_pt = np.log(sample.events.jets[..., 0].sum(axis=1))
    for number in range(MOST):
        change = 0.01 * (1 + np.sin(number + (1 + number % 5) * log_pt) + rng.normal(0, 1, len(log_pt)))
        trees["Events"][f"weight{number}Up"] = np.float32(1 + change)
        trees["Events"][f"weight{number}Down"] = np.float32(1 - change)
    write_trees(path, trees)


def write_year(folder: Path, year: int) -> None:
    """Write one year's data, tt̄ and signal."""
    rng = np.random.default_rng(year)
    data = toy.data(TOY_YEAR, rng, SHARE_OF_A_YEAR)
    toy.write_data(folder / f"data_{year}.root", data, TOY_YEAR, rng, after=year * 1_000_000)
    write_varied(folder / f"ttbar_{year}.root", toy.simulated_ttbar(5000, rng), rng)
    write_varied(folder / f"signal_{year}.root", toy.higgs_pairs(2000, 1.0, rng), rng)


def config_with(folder: Path, years: int, systematics: int, blind: bool) -> dict[str, Any]:
    """Every second systematic is uncorrelated, and half move tt̄ too. One is of the jets' pT."""
    weights = {
        f"weight{number}": {
            "weight": {"up": f"weight{number}Up", "down": f"weight{number}Down"},
            "correlated": number % 2 == 0,
            "samples": ["signal", "ttbar"] if number % 4 < 2 else ["signal"],
        }
        for number in range(1, systematics)
    }
    return {
        "years": {year: {"luminosity": 59.8 * SHARE_OF_A_YEAR} for year in range(years)},
        "samples": {
            "data": f"{folder}/data_{{year}}.root",
            "ttbar": {"files": f"{folder}/ttbar_{{year}}.root", "cross_section": 380000},
            "signal": {"files": f"{folder}/signal_{{year}}.root", "cross_section": 10.53},
        },
        "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}},
        "systematics": {"jes": {"jet_pt": {"up": "Jet_pt_jesUp", "down": "Jet_pt_jesDown"}}} | weights,
        "methods": ["fvt"],
        "blind": blind,
    }


def main() -> None:
    arguments(__doc__).parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for year in range(8):
            write_year(folder, year)
        for number, (years, systematics, blind) in enumerate([(4, 20, True), (4, MOST, True), (8, MOST, False)]):
            cost = measure_run(config_with(folder, years, systematics, blind), folder / f"out{number}", "--workers", 1)
            rows.append([years, systematics, "blind" if blind else "unblinded", *cost.cells()])
    print(table(["years", "systematics", "run", *COST_TITLES], rows))


if __name__ == "__main__":
    main()
