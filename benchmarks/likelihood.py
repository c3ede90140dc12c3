"""Time our likelihood beside pyhf's on one CLs value, for a model of the size of a two-year search."""

import time

import numpy as np
import pyhf
from bench import table

from hh4b_coffea.outputs.cards.workspace import workspace
from hh4b_coffea.stats.limits import Exclusion, limits
from hh4b_coffea.stats.model import Channel, Effect, FitModel, Process

BINS, NUISANCES = 20, 15


def search_model() -> FitModel:
    """Two channels of a falling background, each of whose nuisance parameters bends it by 2%."""
    rank = np.tile(np.linspace(0, 1, BINS), 2)
    background, signal = 1500 * 0.02**rank, 0.2 + rank
    effects = {f"shape_{k}": Effect.relative(0.02 * np.cos(np.pi * k * rank)) for k in range(1, NUISANCES + 1)}
    channels = tuple(Channel(f"SR_{year}", np.linspace(0, 1, BINS + 1), True) for year in (2017, 2018))
    multijet = Process(background, 0.2 * background, effects)
    return FitModel(channels, Process(signal, (0.03 * signal) ** 2), {"multijet": multijet}, observed=background)


def main() -> None:
    model = search_model()
    strength, space = limits(model).expected[2], pyhf.Workspace(workspace(model))
    pdf = space.model()
    tests = {
        "ours": lambda: np.exp(Exclusion(model).log_cls(strength)),
        "pyhf": lambda: pyhf.infer.hypotest(strength, space.data(pdf), pdf),
    }
    rows = []
    for name, test in tests.items():
        start = time.process_time()
        rows.append([name, f"{float(test()):.4f}", f"{time.process_time() - start:.3f}"])
    print(table(["likelihood", "CLs", "CPU [s]"], rows))


if __name__ == "__main__":
    main()
