"""Settings of the FvT network, judged by the held-out loss outside the SR: a test that needs the data alone."""

import time

from bench import arguments, extrapolation, table

from hh4b_coffea.background.methods.odds import learn_odds
from hh4b_coffea.background.options import MethodOptions

PAPER = {"architecture": "paper", "width": 6, "epochs": 10, "members": 1}
CHANGES = ({}, {"width": 16}, {"epochs": 6}, {"epochs": 24}, {"members": 1}, PAPER)

if __name__ == "__main__":
    problem, rows = extrapolation(arguments(__doc__).parse_args().data), []
    learn_odds(
        problem, MethodOptions(network={"epochs": 1, "members": 1}).for_four_jets().fvt
    )  # Loads or compiles the kernels.
    for change in CHANGES:
        start = time.process_time()
        model = learn_odds(problem, MethodOptions(network=change).for_four_jets().fvt).classifier
        name = "the paper's, in torch" if change is PAPER else ", ".join(f"{k} {v}" for k, v in change.items())
        gain = model.baseline - model.curves[:, -1, 1].mean()
        rows.append([name or "the defaults", f"{gain:.5f}", f"{time.process_time() - start:.0f}"])
    print(table(["setting", "held-out loss below a constant's", "CPU [s]"], rows))
