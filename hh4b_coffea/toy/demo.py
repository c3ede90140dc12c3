"""The demo's inputs: toy ntuples and a config for them."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from pathlib import Path

import numpy as np
from numpy.random import Generator

from hh4b_coffea.toy import collisions, dibosons, higgs, nanoaod, partons, tops
from hh4b_coffea.toy.events import YEARS
from hh4b_coffea.work.folder import claim, whole_file

_SEED = 2208
_TRUTH_LUMINOSITIES = 3
_TTBAR_EVENTS = 25_000
# Each signal's κλ and its four-tag events in a year. SvB trains on the Standard Model's, so that one is the largest.
_SIGNALS = {"kl0": (0.0, 5_000), "kl1": (1.0, 10_000), "kl2p45": (2.45, 5_000), "kl5": (5.0, 5_000)}
_RESONANCES, _RESONANCE_EVENTS = (350, 450, 600, 800), 2_500  # For the manual's mass scan.
# Each four-parton sample's kind, its number of events, and the weight of each.
_PARTON_SAMPLES = {
    "three_tag": ("three_tag", 24_000, 1.0),
    "four_tag": ("four_tag", 8_000, 1.0),
    "signal": ("signal", 6_000, 0.005),
    "truth": ("four_tag", 24_000, 1.0),
}


def _data(year: int, path: Path, rng: Generator) -> None:
    """Multijet and tt̄, and then ZZ and ZH. As in most real analyses, the config does not name those two."""
    diboson_rng = rng.spawn(1)[0]
    peaks = [dibosons.zz_and_zh(tags, year, diboson_rng) for tags in (3, 4)]
    nanoaod.write_data(path, [collisions.data(year, rng), *peaks], year, rng)


def _truth(year: int, path: Path, rng: Generator) -> None:
    """More four-tag data, with all that those hold."""
    peaks = dibosons.zz_and_zh(4, year, rng.spawn(1)[0], _TRUTH_LUMINOSITIES)
    nanoaod.write_data(path, [collisions.four_tag_data(year, rng, _TRUTH_LUMINOSITIES), peaks], year, rng)


def _ttbar(year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, tops.simulated_ttbar(_TTBAR_EVENTS, rng), year, rng)


def _signal(kappa_lambda: float, size: int, year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, higgs.higgs_pairs(size, kappa_lambda, rng), year, rng)


def _resonance(mass: float, year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, higgs.resonance(_RESONANCE_EVENTS, mass, rng), year, rng)


def _writers() -> Iterator[tuple[str, Callable[[Path, Generator], None]]]:
    for year in YEARS:
        yield f"data_{year}.root", partial(_data, year)
        yield f"truth_{year}.root", partial(_truth, year)
        yield f"ttbar_{year}.root", partial(_ttbar, year)
        for name, (kappa_lambda, size) in _SIGNALS.items():
            yield f"hh_{name}_{year}.root", partial(_signal, kappa_lambda, size, year)
        for mass in _RESONANCES:
            yield f"x{mass}_{year}.root", partial(_resonance, mass, year)


def _write_collisions(inputs: Path) -> None:
    for name, write in _writers():
        if not (inputs / name).exists():
            write(inputs / name, np.random.default_rng([_SEED, zlib.crc32(name.encode())]))


def _write_partons(inputs: Path) -> None:
    """In the hh4bsim layout, for users' own configs; the demo's does not read them."""
    for number, (name, (kind, size, scale)) in enumerate(_PARTON_SAMPLES.items()):
        path = inputs / f"{name}.root"
        if not path.exists():
            jets, weight = partons.generate(kind, size, np.random.default_rng([_SEED, number]))
            partons.write_ntuple(path, jets, scale * weight)


def write_demo(out: Path) -> Path:
    """Returns the config's path. Ntuples that are already there are kept."""
    with claim(out) as folder:
        _write_collisions(folder.path / "inputs")
        _write_partons(folder.path / "inputs")
        config = folder.path / "demo.yaml"
        with whole_file(config) as draft:
            draft.write_bytes((resources.files("hh4b_coffea.config") / "demo.yaml").read_bytes())
    return config
