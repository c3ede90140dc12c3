"""The demo's inputs: toy ntuples and a config for them."""

from importlib import resources
from pathlib import Path

import numpy as np

from hh4b_coffea import toy
from hh4b_coffea.work.folder import claim, whole_file

# Each sample's kind, its number of events, and the weight of each.
_SAMPLES = {
    "three_tag": ("three_tag", 24_000, 1.0),
    "four_tag": ("four_tag", 8_000, 1.0),
    "signal": ("signal", 6_000, 0.005),
    "truth": ("four_tag", 24_000, 1.0),
}


def write_demo(out: Path) -> Path:
    """Returns the config's path. The ntuples are always the same, so those already there are kept."""
    with claim(out) as folder:
        for number, (name, (kind, size, scale)) in enumerate(_SAMPLES.items()):
            path = folder.path / "inputs" / f"{name}.root"
            if not path.exists():
                jets, weight = toy.generate(kind, size, np.random.default_rng([2208, number]))
                toy.write_ntuple(path, jets, scale * weight)
        config = folder.path / "demo.yaml"
        with whole_file(config) as partial:
            partial.write_bytes((resources.files("hh4b_coffea.config") / "demo.yaml").read_bytes())
    return config
