"""How often the 68% interval covers the true signal strength, over whole analyses of fresh toy samples."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from bench import selected, table

from hh4b_coffea import toy
from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.models import Modeller
from hh4b_coffea.analysis.scores import add_scores
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.fit.inference import best_fit
from hh4b_coffea.fit.search import fit_models
from hh4b_coffea.study import NAMES
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages

SIZES, INJECTED, SIGNAL_EVENTS = {"three_tag": 5000, "four_tag": 2000}, 60, 3000
SETTINGS = {
    "blind": False,
    "network": {"folds": 2},
    "uncertainty": {"replicas": 6},
}


def pulls(_: None, seed: int) -> dict[str, float]:
    """The true strength is 1. The signal goes into the four-tag data wherever it falls, the CR included."""
    rng = np.random.default_rng([68, seed])
    jets = {name: toy.generate(name, rng.poisson(size), rng)[0] for name, size in SIZES.items()}
    jets["four_tag"] = np.concatenate([jets["four_tag"], toy.generate("signal", rng.poisson(INJECTED), rng)[0]])
    jets["signal"] = toy.generate("signal", SIGNAL_EVENTS, rng)[0]
    with tempfile.TemporaryDirectory() as folder:
        for name, events in jets.items():
            toy.write_ntuple(
                Path(folder, f"{name}.root"),
                events,
                np.full(len(events), INJECTED / SIGNAL_EVENTS if name == "signal" else 1.0),
            )
        source = SETTINGS | {"samples": {name: Path(folder, f"{name}.root") for name in jets}, "seed": seed}
        samples, config = selected(source), load_config(source)[0]
    with open_compute("iterative", 1, None) as compute:
        stages = Stages(None, Reporter(quiet=True))
        models = Modeller(config, compute, stages).models(samples["three_tag"], samples["four_tag"], with_ring=True)
        samples, _ = add_scores(samples, models, config, stages, compute.tasks)
    _, fits = fit_models(samples, models, histograms.variables(config, samples["signal"])["svb"], config)
    results = {method: best_fit(model) for method, model in fits.items()}
    return {method: (result["mu"] - 1) / result["error"] for method, result in results.items()}


def coverage(seeds: int, stages: Stages) -> str:
    with open_compute("futures", None, None) as compute:
        found = stages.map("toy", pulls, None, {seed: seed for seed in range(seeds)}, compute.tasks)
    rows = []
    for method in found[0]:
        pull = np.array([one[method] for one in found.values()])
        covered = (np.abs(pull) < 1).mean()
        share = f"{covered:.0%} ± {np.sqrt(covered * (1 - covered) / seeds):.0%}"
        rows.append([NAMES[method], seeds, share, f"{pull.mean():+.2f}", f"{pull.std(ddof=1):.2f}"])
    return table(["model", "seeds", "covered", "mean pull", "width of the pulls"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    print(coverage(parser.parse_args().seeds, Stages(None, Reporter())))
