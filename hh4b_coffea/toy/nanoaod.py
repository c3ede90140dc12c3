"""The collision toy's events as NanoAOD files."""

from pathlib import Path

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.toy.events import YEARS, ToyEvents, ToySimulation
from hh4b_coffea.toy.jets import PT_MIN
from hh4b_coffea.toy.trees import Branches, write_trees

_EVENTS_IN_BLOCK = 100
_BLOCKS_IN_RUN = 50
_JOBS = 3  # A simulation's Runs tree has an entry for each.
# The ranges of the b-tag scores.
_TAGGED = (0.61, 1.0)
_UNTAGGED_CANDIDATE = (0.1, 0.29)
_OTHER_JET = (0.0, 0.09)


def write_data(
    path: Path, events: ToyEvents | list[ToyEvents], year: int, rng: np.random.Generator, after: int = 0
) -> None:
    """Write events as data. Each fires the year's trigger. The b-tag scores are drawn here, in ``Jet_btagDeepFlavB``.

    The events are numbered on from ``after``, so that several files of one year need share no number.
    A list is written part after part, so that adding a part changes nothing in those before it.
    """
    parts = events if isinstance(events, list) else [events]
    write_trees(path, {"Events": data_branches(parts, year, rng, after)})


def write_simulation(path: Path, sample: ToySimulation, year: int, rng: np.random.Generator) -> None:
    """Write a sample with ``genWeight``, a ``Runs`` tree, and branches that vary the b-tag weight and the jets' pT."""
    write_trees(path, simulation_trees(sample, year, rng))


def data_branches(parts: list[ToyEvents], year: int, rng: np.random.Generator, after: int = 0) -> Branches:
    """The ``Events`` tree that ``write_data`` writes."""
    jets = ak.concatenate([_jets(part, rng) for part in parts])
    return _bookkeeping(len(jets), year, YEARS[year].first_run, after) | {"Jet": jets}


def simulation_trees(sample: ToySimulation, year: int, rng: np.random.Generator) -> dict[str, Branches]:
    """The trees that ``write_simulation`` writes."""
    jets = _jets(sample.events, rng)
    # The shift vanishes at the pT cut, since the toy has no events below the cut that could move in.
    shift = np.float32(0.03) * np.maximum(jets.pt - np.float32(PT_MIN), 0)
    jets["pt_jesUp"] = jets.pt + shift
    jets["pt_jesDown"] = jets.pt - shift
    events = _bookkeeping(len(jets), year, first_run=1) | {"Jet": jets} | _weights(sample, rng)
    return {"Events": events, "Runs": _runs(sample, rng)}


def _scores(events: ToyEvents, rng: np.random.Generator) -> FloatArray:
    """(n, jets): the b-tag scores of the candidates, which have the four highest, and then of the other jets.

    A tagged jet is above 0.6, and any other below 0.3.
    """
    of_candidates = rng.uniform(*_TAGGED, (len(events), 4))
    of_others = rng.uniform(*_OTHER_JET, events.others.shape[:2])
    three_tag = np.flatnonzero(events.tags == 3)
    low_scores = rng.uniform(*_UNTAGGED_CANDIDATE, len(three_tag))
    of_candidates[three_tag, rng.integers(4, size=len(three_tag))] = low_scores
    two_tag = np.flatnonzero(events.tags == 2)
    two_of_four = np.argsort(rng.random((len(two_tag), 4)), axis=1)[:, :2]
    of_candidates[two_tag[:, None], two_of_four] = rng.uniform(*_UNTAGGED_CANDIDATE, two_of_four.shape)
    return np.hstack([of_candidates, of_others])


def _jets(events: ToyEvents, rng: np.random.Generator) -> ak.Array:
    """The ``Jet`` collection: all of an event's jets in falling pT, with no padding."""
    pt, eta, phi, mass = np.concatenate([events.jets, events.others], axis=1).transpose(2, 0, 1)
    padded = {"pt": pt, "eta": eta, "phi": phi, "mass": mass, "btagDeepFlavB": _scores(events, rng)}
    order = np.argsort(-pt, axis=1)
    present = np.take_along_axis(pt, order, axis=1) > 0
    flat = {}
    for name, column in padded.items():
        flat[name] = np.take_along_axis(column, order, axis=1)[present].astype(np.float32)
    return ak.unflatten(ak.zip(flat), present.sum(axis=1))


def _bookkeeping(size: int, year: int, first_run: int, after: int = 0) -> Branches:
    """Each event's numbers, and the year's trigger."""
    entry = after + np.arange(size)
    run, block = np.divmod(entry // _EVENTS_IN_BLOCK, _BLOCKS_IN_RUN)
    return {
        "run": (first_run + run).astype(np.uint32),
        "luminosityBlock": (1 + block).astype(np.uint32),
        "event": (1 + entry).astype(np.uint64),
        YEARS[year].trigger: np.ones(size, bool),
    }


def _weights(sample: ToySimulation, rng: np.random.Generator) -> Branches:
    """The generator's weight, and a b-tag scale factor whose error grows with the candidates' Σ pT."""
    btag = rng.uniform(0.9, 1.1, len(sample.events))
    btag_error = 0.04 + 0.04 * np.tanh(sample.events.jets[..., 0].sum(axis=1) / 600)
    weights = {
        "genWeight": sample.gen_weight,
        "btagWeight": btag,
        "btagWeightUp": btag * (1 + btag_error),
        "btagWeightDown": btag * (1 - btag_error),
    }
    return {name: values.astype(np.float32) for name, values in weights.items()}


def _runs(sample: ToySimulation, rng: np.random.Generator) -> Branches:
    """The counts and sums before the skim, shared out at random among the jobs."""
    shares = rng.dirichlet(np.full(_JOBS, 20))
    return {
        "run": np.ones(_JOBS, np.uint32),
        "genEventCount": np.round(shares * len(sample.events) / sample.efficiency).astype(np.int64),
        "genEventSumw": shares * sample.sum_of_weights,
    }
