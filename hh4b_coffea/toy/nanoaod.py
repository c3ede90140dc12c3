"""The collision toy's events as NanoAOD files."""

from pathlib import Path

import awkward as ak
import numpy as np
import uproot

from hh4b_coffea.arrays import Array, FloatArray
from hh4b_coffea.toy.events import YEARS, ToyEvents, ToySimulation
from hh4b_coffea.toy.jets import PT_MIN
from hh4b_coffea.work.folder import whole_file

_EVENTS_IN_BLOCK, _BLOCKS_IN_RUN = 100, 50
_RUNS_ENTRIES = 3
_BASKET = 50_000
Branches = dict[str, Array | ak.Array]


def _scores(events: ToyEvents, rng: np.random.Generator) -> FloatArray:
    """A tagged jet is above 0.6 and any other below 0.3. The candidates have the four highest scores."""
    size = len(events)
    scores = np.hstack([rng.uniform(0.61, 1, (size, 4)), rng.uniform(0, 0.09, events.others.shape[:2])])
    three_tag = np.flatnonzero(events.tags == 3)
    scores[three_tag, rng.integers(4, size=len(three_tag))] = rng.uniform(0.1, 0.29, len(three_tag))
    return scores


def _jets(events: ToyEvents, rng: np.random.Generator) -> ak.Array:
    pt, eta, phi, mass = np.concatenate([events.jets, events.others], axis=1).transpose(2, 0, 1)
    columns = {"pt": pt, "eta": eta, "phi": phi, "mass": mass, "btagDeepFlavB": _scores(events, rng)}
    order = np.argsort(-pt, axis=1)
    present = np.take_along_axis(pt, order, axis=1) > 0
    flat = {name: np.take_along_axis(one, order, axis=1)[present].astype(np.float32) for name, one in columns.items()}
    return ak.unflatten(ak.zip(flat), present.sum(axis=1))


def _bookkeeping(size: int, year: int, first_run: int, after: int = 0) -> Branches:
    entry = after + np.arange(size)
    run, block = np.divmod(entry // _EVENTS_IN_BLOCK, _BLOCKS_IN_RUN)
    return {
        "run": (first_run + run).astype(np.uint32),
        "luminosityBlock": (1 + block).astype(np.uint32),
        "event": (1 + entry).astype(np.uint64),
        YEARS[year].trigger: np.ones(size, bool),
    }


def write_trees(path: Path, trees: dict[str, Branches]) -> None:
    with whole_file(path) as partial, partial.open("w+b") as handle, uproot.recreate(handle) as file:
        for name, branches in trees.items():
            tree = file.mktree(name, {key: ak.type(values).content for key, values in branches.items()})
            for start in range(0, len(next(iter(branches.values()))), _BASKET):
                tree.extend({key: values[start : start + _BASKET] for key, values in branches.items()})


def write_data(
    path: Path, events: ToyEvents | list[ToyEvents], year: int, rng: np.random.Generator, after: int = 0
) -> None:
    """Every event fires the year's trigger. The b-tag scores are drawn here, in ``Jet_btagDeepFlavB``.

    The events are numbered on from ``after``, so that several files of one year need share no number.
    A list is written part after part, so that adding a part changes nothing in those before it.
    """
    parts = events if isinstance(events, list) else [events]
    jets = ak.concatenate([_jets(part, rng) for part in parts])
    numbers = _bookkeeping(len(jets), year, YEARS[year].first_run, after)
    write_trees(path, {"Events": numbers | {"Jet": jets}})


def write_simulation(path: Path, sample: ToySimulation, year: int, rng: np.random.Generator) -> None:
    """With ``genWeight``, a ``Runs`` tree, and branches that vary the b-tag weight and the jet energy scale."""
    size, jets = len(sample.events), _jets(sample.events, rng)
    # The shift vanishes at the pT cut, since the toy has no events below the cut that could move in.
    shift = np.float32(0.03) * (jets.pt - np.float32(PT_MIN))
    jets["pt_jesUp"], jets["pt_jesDown"] = jets.pt + shift, jets.pt - shift
    btag = rng.uniform(0.9, 1.1, size)
    btag_error = 0.04 + 0.04 * np.tanh(sample.events.jets[..., 0].sum(axis=1) / 600)
    weights = {
        "genWeight": sample.gen_weight,
        "btagWeight": btag,
        "btagWeightUp": btag * (1 + btag_error),
        "btagWeightDown": btag * (1 - btag_error),
    }
    events = _bookkeeping(size, year, first_run=1) | {"Jet": jets}
    events |= {name: values.astype(np.float32) for name, values in weights.items()}
    shares = rng.dirichlet(np.full(_RUNS_ENTRIES, 20))
    runs: Branches = {
        "run": np.ones(_RUNS_ENTRIES, np.uint32),
        "genEventCount": np.round(shares * size / sample.efficiency).astype(np.int64),
        "genEventSumw": shares * sample.sum_of_weights,
    }
    write_trees(path, {"Events": events, "Runs": runs})
