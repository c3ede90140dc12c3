"""Settings of the FvT network, judged by the held-out loss outside the SR: a test that needs the data alone."""

import time

from bench import ROOT, arguments, extrapolation, table

from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.odds import learn_odds
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.plugins import finding
from hh4b_coffea.plugins.plugin import Plugin

# The keys of the config's ``network`` section, by their title in the table.
SETTINGS = {
    "the defaults": {},
    "width 16": {"width": 16},
    "epochs 6": {"epochs": 6},
    "epochs 24": {"epochs": 24},
    "members 1": {"members": 1},
    "the paper's, in torch": {"architecture": "paper", "width": 6, "epochs": 10, "members": 1},
}


def held_out_gain(events: Extrapolation, network: dict[str, object], user_fvt: Plugin | None = None) -> float:
    """Train FvT with these keys, and return how far its held-out loss is below a constant's."""
    recipe = MethodOptions(network=network).settings(user_fvt=user_fvt).fvt
    classifier = learn_odds(events, recipe).classifier
    final_losses = classifier.curves[:, -1, 1]
    return classifier.baseline - final_losses.mean()


if __name__ == "__main__":
    events = extrapolation(arguments(__doc__).parse_args().data)
    held_out_gain(events, {"epochs": 1, "members": 1})  # Loads or compiles the kernels.
    twin = finding.from_name("plugins.fvt", "processors/torch_twin.py:fvt", ROOT, [])
    held_out_gain(events, {"epochs": 1, "folds": 2}, twin)  # Imports torch.
    trials = [(title, network, None) for title, network in SETTINGS.items()]
    trials.append(("members 1, the same network in torch", {"members": 1}, twin))
    rows = []
    for title, network, user_fvt in trials:
        start = time.process_time()
        gain = held_out_gain(events, network, user_fvt)
        rows.append([title, f"{gain:.5f}", f"{time.process_time() - start:.0f}"])
    print(table(["setting", "held-out loss below a constant's", "CPU [s]"], rows))
