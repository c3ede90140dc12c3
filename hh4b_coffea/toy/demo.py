"""The demo's inputs: toy ntuples, and a config for them."""

import zlib
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path

import numpy as np
from numpy.random import Generator

from hh4b_coffea.toy import collisions, dibosons, higgs, nanoaod, partons, tops
from hh4b_coffea.toy.events import YEARS
from hh4b_coffea.work.folder import claim, whole_file
from hh4b_coffea.work.tasks import Threads

Writer = Callable[[Path, Generator], None]  # Makes one file's events, and writes them.

TTBAR_EVENTS = 25_000
RESONANCE_EVENTS = 2_500  # With four tags, in a year.
_SEED = 2208
_TRUTH_LUMINOSITIES = 3
# Each signal's κλ and its four-tag events in a year. SvB trains on the Standard Model's, so that one is the largest.
_SIGNALS = {"kl0": (0.0, 5_000), "kl1": (1.0, 10_000), "kl2p45": (2.45, 5_000), "kl5": (5.0, 5_000)}
_RESONANCE_MASSES = (350, 450, 600, 800)  # For the manual's mass scan.
# Each four-parton sample's kind, its number of events, and the weight of each.
_PARTON_SAMPLES = {
    "three_tag": ("three_tag", 24_000, 1.0),
    "four_tag": ("four_tag", 8_000, 1.0),
    "signal": ("signal", 6_000, 0.005),
    "truth": ("four_tag", 24_000, 1.0),
}


def write_demo(out: Path) -> Path:
    """Write the ntuples to ``out/inputs``, and return the path of their config. Ntuples already there are kept."""
    with claim(out) as folder:
        inputs = folder.path / "inputs"
        write_missing(inputs, {name: write for year in YEARS for name, write in _collision_writers(year).items()})
        _write_partons(inputs)
        config = folder.path / "demo.yaml"
        with whole_file(config) as draft:
            draft.write_bytes((resources.files("hh4b_coffea.config") / "demo.yaml").read_bytes())
    return config


def _write_file(inputs: Path, named: tuple[str, Writer]) -> None:
    name, write = named
    write(inputs / name, np.random.default_rng([_SEED, zlib.crc32(name.encode())]))


def write_missing(inputs: Path, writers: dict[str, Writer]) -> None:
    """Write each of these files that the folder lacks. Its seed follows from its name, so no file affects another."""
    missing = [(name, write) for name, write in writers.items() if not (inputs / name).exists()]
    list(Threads().map(_write_file, inputs, missing))


def _collision_writers(year: int) -> dict[str, Writer]:
    writers: dict[str, Writer] = {
        f"data_{year}.root": partial(_data, year),
        f"truth_{year}.root": partial(_truth, year),
        f"ttbar_{year}.root": partial(_ttbar, year),
    }
    for name, (kappa_lambda, size) in _SIGNALS.items():
        writers[f"hh_{name}_{year}.root"] = partial(_signal, kappa_lambda, size, year)
    for mass in _RESONANCE_MASSES:
        writers[f"x{mass}_{year}.root"] = partial(_resonance, mass, year)
    return writers


def _data(year: int, path: Path, rng: Generator) -> None:
    """Write multijet and tt̄ events, and then ZZ and ZH. As in most real analyses, the config does not name those."""
    diboson_rng = rng.spawn(1)[0]
    peaks = [dibosons.zz_and_zh(tags, year, diboson_rng) for tags in (3, 4)]
    nanoaod.write_data(path, [collisions.data(year, rng), *peaks], year, rng)


def _truth(year: int, path: Path, rng: Generator) -> None:
    """Write more four-tag data, with every process that the data hold."""
    diboson_rng = rng.spawn(1)[0]
    peaks = dibosons.zz_and_zh(4, year, diboson_rng, _TRUTH_LUMINOSITIES)
    nanoaod.write_data(path, [collisions.four_tag_data(year, rng, _TRUTH_LUMINOSITIES), peaks], year, rng)


def _ttbar(year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, tops.simulated_ttbar(TTBAR_EVENTS, rng), year, rng)


def _signal(kappa_lambda: float, size: int, year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, higgs.higgs_pairs(size, kappa_lambda, rng), year, rng)


def _resonance(mass: float, year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, higgs.resonance(RESONANCE_EVENTS, mass, rng), year, rng)


def _write_partons(inputs: Path) -> None:
    """Write the four-parton toy, for the paper's config and for users' own. The demo's config does not read it."""
    for number, (name, (kind, size, scale)) in enumerate(_PARTON_SAMPLES.items()):
        path = inputs / f"{name}.root"
        if not path.exists():
            jets, weight = partons.generate(kind, size, np.random.default_rng([_SEED, number]))
            partons.write_ntuple(path, jets, scale * weight)
