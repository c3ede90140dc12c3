"""Time our likelihood beside pyhf's on one CLs value, for a model of the size of a two-year search."""

import time

import numpy as np
import pyhf
from bench import table

from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.stats.limits import Exclusion, limits
from hh4b_coffea.stats.model import Channel, FitModel
from hh4b_coffea.stats.processes import Effect, Process
from hh4b_coffea.stats.signals import SignalComponent

BINS = 20
NUISANCES = 15
YEARS = (2017, 2018)


def search_model() -> FitModel:
    """Two channels of a falling background, each of whose nuisance parameters bends it by 2%."""
    score = np.tile(np.linspace(0, 1, BINS), len(YEARS))
    background = 1500 * 0.02**score
    signal = 0.2 + score
    effects = {
        f"shape_{mode}": Effect.relative(0.02 * np.cos(np.pi * mode * score)) for mode in range(1, NUISANCES + 1)
    }
    return FitModel(
        channels=tuple(Channel(f"SR_{year}", np.linspace(0, 1, BINS + 1), floats=True) for year in YEARS),
        components=(SignalComponent(Process(signal, (0.03 * signal) ** 2)),),
        backgrounds={"multijet": Process(background, 0.2 * background, effects)},
        observed=background,
    )


def main() -> None:
    """Print a table of each tool's CLs at the median expected limit, and the time that it takes."""
    model = search_model()
    strength = limits(model).median
    space = pyhf.Workspace(workspace(model))
    pdf = space.model()
    cls_by_tool = {
        "ours": lambda: np.exp(Exclusion(model).log_cls(strength)),
        "pyhf": lambda: pyhf.infer.hypotest(strength, space.data(pdf), pdf),
    }
    rows = []
    for tool, find_cls in cls_by_tool.items():
        start = time.process_time()
        cls = float(find_cls())
        seconds = time.process_time() - start
        rows.append([tool, f"{cls:.4f}", f"{seconds:.3f}"])
    print(table(["likelihood", "CLs", "CPU [s]"], rows))


if __name__ == "__main__":
    main()
