"""The further toy files that the repository's ``configs/`` read. The demo's own run has no use for them."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import awkward as ak
import numpy as np
from numpy.random import Generator

from hh4b_coffea.toy import boosted, collisions, demo, forward, higgs, nanoaod, tops
from hh4b_coffea.toy.dibosons import DIBOSONS
from hh4b_coffea.toy.events import YEARS, ToyEvents, ToyProcess, ToySimulation
from hh4b_coffea.toy.trees import Branches, write_trees
from hh4b_coffea.work.folder import claim, whole_file

_DIBOSON_EVENTS = 8_000  # With either tag count, in a year.
_SIGNAL_EVENTS = 5_000  # With four tags.
_X_MASSES = (600, 800)
_Y_MASSES = (70, 200, 350)
# The files in ``nanoaod/`` are of one year, whose data are split evenly among some eras.
_NANOAOD_YEAR = 2018
_ERAS = ("A", "B")
_NUMBERS_IN_ERA = 100_000  # More than it has events.
_GOOD_RUNS = 100  # More than all the eras have.
_GOOD_BLOCKS = [[1, 20], [22, 50]]


def write_all_inputs(out: Path) -> Path:
    """Like ``write_demo``, with the files of every example config too."""
    config = demo.write_demo(out)
    with claim(out) as folder:
        inputs = folder.path / "inputs"
        for year in YEARS:
            demo.write_missing(inputs, _other_signal_writers(year) | _two_tag_writers(year))
        demo.write_missing(inputs, _nanoaod_writers() | boosted.WRITERS | forward.WRITERS)
    return config


def _other_signal_writers(year: int) -> dict[str, demo.Writer]:
    """Simulations of the ZZ and ZH that the demo's data hold, and of X → YH."""
    writers: dict[str, demo.Writer] = {}
    for name, process in DIBOSONS.items():
        writers[f"{name}_{year}.root"] = partial(_diboson, process, year)
    for mass in _X_MASSES:
        for second_mass in _Y_MASSES:
            writers[f"x{mass}_y{second_mass}_{year}.root"] = partial(_resonance_to_yh, mass, second_mass, year)
    return writers


def _diboson(process: ToyProcess, year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, process.simulated(_DIBOSON_EVENTS, rng), year, rng)


def _resonance_to_yh(mass: float, second_mass: float, year: int, path: Path, rng: Generator) -> None:
    nanoaod.write_simulation(path, higgs.resonance_to_yh(demo.RESONANCE_EVENTS, mass, second_mass, rng), year, rng)


def _two_tag_writers(year: int) -> dict[str, demo.Writer]:
    """Data, tt̄ and HH whose lower category has two tags, as ATLAS's does. Its events are the toy's three-tag ones."""

    def data(path: Path, rng: Generator) -> None:
        nanoaod.write_data(path, _with_two_tags(collisions.data(year, rng)), year, rng)

    def ttbar(path: Path, rng: Generator) -> None:
        simulation(path, tops.simulated_ttbar(demo.TTBAR_EVENTS, rng), rng)

    def signal(path: Path, rng: Generator) -> None:
        simulation(path, higgs.higgs_pairs(_SIGNAL_EVENTS, 1.0, rng), rng)

    def simulation(path: Path, sample: ToySimulation, rng: Generator) -> None:
        nanoaod.write_simulation(path, replace(sample, events=_with_two_tags(sample.events)), year, rng)

    return {
        f"two_tag/data_{year}.root": data,
        f"two_tag/ttbar_{year}.root": ttbar,
        f"two_tag/hh_kl1_{year}.root": signal,
    }


def _with_two_tags(events: ToyEvents) -> ToyEvents:
    return replace(events, tags=np.where(events.tags == 3, 2, events.tags))


def _nanoaod_writers() -> dict[str, demo.Writer]:
    """Files more like CMS's own: in folders, with jet IDs, a flag, a count of vertices and a golden JSON."""
    writers: dict[str, demo.Writer] = {
        "nanoaod/signal/hh_kl1.root": _nanoaod_signal,
        "nanoaod/golden.json": _golden_json,
    }
    for number, era in enumerate(_ERAS):
        writers[f"nanoaod/data/Run{_NANOAOD_YEAR}{era}/events.root"] = partial(_nanoaod_era, number)
    return writers


def _nanoaod_era(number: int, path: Path, rng: Generator) -> None:
    events = collisions.data(_NANOAOD_YEAR, rng, scale=1 / len(_ERAS))
    branches = nanoaod.data_branches([events], _NANOAOD_YEAR, rng, after=number * _NUMBERS_IN_ERA)
    write_trees(path, {"Events": _with_quality_branches(branches, rng)})


def _nanoaod_signal(path: Path, rng: Generator) -> None:
    trees = nanoaod.simulation_trees(higgs.higgs_pairs(_SIGNAL_EVENTS, 1.0, rng), _NANOAOD_YEAR, rng)
    write_trees(path, trees | {"Events": _with_quality_branches(trees["Events"], rng)})


def _with_quality_branches(branches: Branches, rng: Generator) -> Branches:
    """An ``Events`` tree with ``Jet_jetId``, ``Flag_goodVertices`` and ``PV_npvsGood``. A few fail the first two."""
    jets = branches["Jet"]
    counts = ak.num(jets)
    jet_id = np.where(rng.random(ak.sum(counts)) < 0.005, 0, 6).astype(np.int32)  # 6 passes both of CMS's IDs.
    return branches | {
        "Jet": ak.with_field(jets, ak.unflatten(jet_id, counts), "jetId"),
        "Flag_goodVertices": rng.random(len(jets)) > 0.002,
        "PV_npvsGood": rng.poisson(28, len(jets)).astype(np.int32),
    }


def _golden_json(path: Path, _: Generator) -> None:
    first_run = YEARS[_NANOAOD_YEAR].first_run
    with whole_file(path) as draft:
        draft.write_text(json.dumps(dict.fromkeys(range(first_run, first_run + _GOOD_RUNS), _GOOD_BLOCKS)))
