"""Settings of the FvT network, judged by the held-out loss in the CR: a test that needs the data alone."""

from bench import arguments, extrapolation, table

from hh4b_coffea.analysis.ingredients import learn_odds
from hh4b_coffea.config.background import Network
from hh4b_coffea.work.executors import open_compute

CHANGES = ({}, {"width": 4}, {"width": 16}, {"epochs": 3}, {"epochs": 15}, {"members": 1}, {"members": 4}, {"folds": 2})

if __name__ == "__main__":
    problem, rows = extrapolation(arguments(__doc__).parse_args().data), []
    with open_compute("futures", None, None) as compute:
        for change in CHANGES:
            model = learn_odds(problem, Network(**change), 0, compute.tasks)
            name = ", ".join(f"{key}: {value}" for key, value in change.items()) or "the defaults"
            gain = model["baseline"] - model["curves"][:, -1, 1].mean()
            rows.append([name, f"{gain:.5f}", f"{model['offset']:+.3f}"])
    print(table(["setting", "held-out loss below a constant's", "calibration of the logit"], rows))
