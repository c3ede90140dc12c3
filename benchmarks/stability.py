"""How much the expected limit depends on the luck of the four-tag sample: seven are cut from the truth sample."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from bench import arguments, config_for, selected, table

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.modelling import model_background
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.analysis.study import NAMES
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.stats.best_fit import best_fit
from hh4b_coffea.stats.limits import limits
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.resources import Resources

PARTS, METHODS = 7, ("fvt", "ot_fvt", "ot_knn")


def analyse(data: Path, part: int) -> list[float]:
    """Each method's expected limit, then the recommended one's, and the pull of μ in a fit to the part's own SR."""
    source = config_for(data, "three_tag", "four_tag", "signal", "truth")
    samples, config = selected(source), load_config(source)[0]
    truth = samples.pop("truth")
    own = replace(truth, weight=truth.weight * PARTS).take(truth.entry % PARTS == part)
    samples |= {"four_tag": own.take(own.in_cr), "unblinded": own.take(own.in_sr)}
    samples, templates, _ = model_background(samples, config, RunRecipes.of(config), Resources())
    binned = ModelBuilder(samples, templates, histograms.variables(config, samples["signal"])["svb"], config)
    expected = [limits(binned.model(method)).expected[2] for method in (*METHODS, templates.recommended)]
    fit = best_fit(binned.model(templates.recommended, observed=binned.layout.sums(samples["unblinded"])))
    return [*expected, fit.pull(0)]


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--workers", type=int)
    options, found = parser.parse_args(), []
    print(table(["sample", *(NAMES[method] for method in METHODS), "recommended", "spurious signal [σ]"], []))
    with open_compute("futures", options.workers, None) as compute:
        for part, row in enumerate(compute.tasks.map(analyse, options.data, range(PARTS)), start=1):
            print(f"| {part} | " + " | ".join(f"{value:.2f}" for value in row) + " |", flush=True)
            found.append(row[:-1])
    spread = np.std(found, axis=0, ddof=1) / np.mean(found, axis=0)
    print("| spread | " + " | ".join(f"{value:.1%}" for value in spread) + " | |")
