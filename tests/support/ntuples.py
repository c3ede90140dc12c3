"""Writing small inputs in every layout, and reading outputs back."""

import json
from pathlib import Path
from types import SimpleNamespace

import awkward as ak
import numpy as np
import pytest
import uproot

from hh4b_coffea import toy
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.ntuples.inputs import open_inputs
from hh4b_coffea.sanity.inputs import sanity_warnings
from hh4b_coffea.selection.gathering import gather_samples
from hh4b_coffea.selection.notices import reading_warnings
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.work.executors import open_compute
from hh4b_coffea.work.stages import Stages

ROOT = Path(__file__).parents[2]
BTAG = {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6}}
QUICK = {"network": {"epochs": 2, "folds": 2, "members": 1}, "uncertainty": {"replicas": 0}, "closure": False}


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/data/{name}, which is not part of the project")
    return path


def toy_events(kind, size, seed):
    """In single precision, as any file would hold them."""
    jets, weight = toy.generate(kind, size, np.random.default_rng(seed))
    return jets.astype(np.float32), weight.astype(np.float32)


def write_tree(path, branches, tree="Events", rntuple=False):
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = {name: ak.Array(value) for name, value in branches.items()}
    arrays = {name: ak.from_regular(value) if value.ndim == 2 else value for name, value in arrays.items()}
    with path.open("w+b") as handle, uproot.recreate(handle) as file:
        if rntuple:
            file.mkrntuple(tree, arrays)
        else:
            written = file.mktree(tree, {name: value.type.content for name, value in arrays.items()})
            if len(next(iter(arrays.values()))):
                written.extend(arrays)
    return path


def add_runs(path, **columns):
    with path.open("r+b") as handle, uproot.update(handle) as file:
        arrays = {name: np.atleast_1d(values) for name, values in columns.items()}
        file.mktree("Runs", {name: values.dtype for name, values in arrays.items()}).extend(arrays)
    return path


def hh4bsim(jets, weight):
    return dict(zip(("jetPt", "jetEta", "jetPhi", "jetEnergy"), jets.transpose(2, 0, 1), strict=True)) | {
        "weight": weight
    }


def nanoaod(jets, weight, tags, fifth=True):
    """The four jets with b-tag scores, among a soft jet, a forward one and, for some events, an untagged one."""
    size = len(jets)
    scores = np.tile(np.float32([0.99, 0.9, 0.8, 0.7]), (size, 1))
    scores[np.broadcast_to(tags, size) == 3, 3] = 0.3
    extra = {
        "pt": [20, 300, 55],
        "eta": [0.1, 3.1, -0.4],
        "phi": [1, 2, 3],
        "mass": [5, 5, 5],
        "btagDeepFlavB": [1, 1, 0.01],
    }
    own = [jets[..., 0], jets[..., 1], jets[..., 2], np.zeros((size, 4), np.float32), scores]
    present = np.ones((size, 7), bool)
    present[:: 2 if fifth else 1, 2] = False
    columns = [
        np.column_stack([np.tile(np.float32(more), (size, 1)), values])
        for more, values in zip(extra.values(), own, strict=True)
    ]
    branches = {
        f"Jet_{name}": ak.unflatten(values[present], present.sum(axis=1))
        for name, values in zip(extra, columns, strict=True)
    }
    return branches | {"genWeight": weight}


def picoaod(jets, weight, tags):
    tags = np.broadcast_to(tags, len(jets))
    branches = {
        f"canJet{i}_{name}": jets[:, i, k].copy() for i in range(4) for k, name in enumerate(("pt", "eta", "phi"))
    }
    branches |= {f"canJet{i}_m": np.zeros(len(jets), np.float32) for i in range(4)}
    return branches | {"threeTag": tags == 3, "fourTag": tags == 4, "weight": weight}


TIGHT_CATEGORIES = {"tight": {"tight": {"min": 0.5}}, "rest": {}}


def tight_samples(folder, tight_shares=(0.15, 0.6)):
    """Files with branches that the jets do not tell. ``tight`` holds these shares of the 3b and the 4b events.

    No three-tag event has a four-tag value of ``fourth``. One of ``b0`` to ``b3`` is low in each three-tag event.
    """
    rng, samples = np.random.default_rng(0), {}
    for seed, (kind, size) in enumerate({"three_tag": 8000, "four_tag": 4000, "signal": 1000}.items()):
        is_four_tag = kind != "three_tag"
        scores = rng.uniform(0.6, 1, (size, 4))
        scores[np.arange(size), rng.integers(4, size=size)] -= 0.6 * (not is_four_tag)
        branches = {f"b{k}": scores[:, k] for k in range(4)} | {"fourth": scores.min(axis=1)}
        branches["tight"] = (rng.random(size) < tight_shares[is_four_tag]).astype(float)
        samples[kind] = [write_tree(folder / f"{kind}.root", hh4bsim(*toy_events(kind, size, seed)) | branches, "Tree")]
    return samples


def selected(samples, executor="iterative", **keys):
    """The selection alone, which takes a fraction of a run's time."""
    config, folder = load_config({"samples": samples} | keys)
    with open_compute(executor, 2, None) as compute:
        files, skipped = select_files(open_inputs(config, folder), config, compute, Stages.unstored())
    found = gather_samples(files, config)
    told, warnings = " ".join(reading_warnings(files, config)), list(sanity_warnings(files, found, config))
    return SimpleNamespace(files=files, skipped=skipped, told=told, warnings=warnings, **found)


def friends(result, sample):
    """A sample's friend trees, joined in the order of its files."""
    trees = []
    for path in result.summary["weight_files"][sample].values():
        with uproot.open({result.path / path: None}) as file:
            trees.append(file["weights"].arrays(library="np"))
    return {name: np.concatenate([tree[name] for tree in trees]) for name in trees[0]}


def write_config(path, **content):
    path.write_text(json.dumps(content, default=str))
    return path
