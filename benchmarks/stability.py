"""How much the expected limit depends on the luck of the four-tag sample: seven are cut from the truth sample."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import arguments, config_for, selected, table

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.modelling import model_background
from hh4b_coffea.analysis.multijet.recipes import RunRecipes
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.stats.best_fit import best_fit
from hh4b_coffea.stats.limits import limits
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.resources import Resources

PARTS = 7
METHODS = ("fvt", "ot_fvt", "ot_knn")
MEDIAN = 2  # Among the five expected limits.


class PartResult(NamedTuple):
    """Each method's expected limit and then the recommended one's, and the pull of μ in a fit to the part's SR."""

    expected_limits: list[float]
    spurious_signal: float


def analyse(data: Path, part: int) -> PartResult:
    """A blind analysis whose four-tag data are one part of the truth sample."""
    keys = config_for(data, "three_tag", "four_tag", "signal", "truth")
    config, _ = load_config(keys)
    samples = selected(keys)
    truth = samples.pop("truth")
    four_tag = truth.times(PARTS).take(truth.entry % PARTS == part)
    samples["four_tag"] = four_tag.take(four_tag.in_cr)
    samples["unblinded"] = four_tag.take(four_tag.in_sr)  # It is scored with the others, but nothing learns from it.

    samples, templates, _ = model_background(samples, config, RunRecipes.of(config), Resources())
    svb = histograms.variables(config, samples["signal"])["svb"]
    builder = ModelBuilder(samples, templates, svb, config)
    expected = [limits(builder.model(method)).expected[MEDIAN] for method in (*METHODS, templates.recommended)]
    observed = builder.layout.sums(samples["unblinded"])
    fit = best_fit(builder.model(templates.recommended, observed=observed))
    return PartResult(expected, fit.pull(0))


def _print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(table(["sample", *(NAMES[method] for method in METHODS), "recommended", "spurious signal [σ]"], []))
    limits_by_part = []
    with open_compute("futures", options.workers, None) as compute:
        results = compute.python_pool.map(analyse, options.data, range(PARTS))
        for part, result in enumerate(results, start=1):
            _print_row(part, *(f"{limit:.2f}" for limit in result.expected_limits), f"{result.spurious_signal:.2f}")
            limits_by_part.append(result.expected_limits)
    spreads = np.std(limits_by_part, axis=0, ddof=1) / np.mean(limits_by_part, axis=0)
    print("| spread | " + " | ".join(f"{spread:.1%}" for spread in spreads) + " | |")


if __name__ == "__main__":
    main()
