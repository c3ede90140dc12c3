"""The same events in two samples, or files, that must be independent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hh4b_coffea.arrays import Array
from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.selection.fingerprints import jet_directions, mixed
from hh4b_coffea.selection.sample import Sample

_NOTABLE = 0.01
_HARM = {
    frozenset({"data", "background"}): "A background is subtracted from the data, and must be simulated apart from it",
    frozenset({"data", "signal"}): "Unless a signal was added to the data on purpose, one of the two is wrong",
    frozenset({"data", "truth"}): "The closure test needs a truth that is independent of the data",
    frozenset({"background"}): "They are subtracted twice, and added back twice",
    frozenset({"background", "signal"}): "No event can be both signal and background",
    frozenset({"signal", "truth"}): "The truth must hold no signal",
    frozenset({"background", "truth"}): "The closure test needs a truth that is independent of the model",
}


def file_warnings(sources: list[InputFile], blind: bool) -> Iterator[str]:
    data = {(identity(file.path), file.tree, file.steps) for file in sources if "four_tag" in file.role.categories}
    for file in (file for file in sources if (identity(file.path), file.tree, file.steps) in data):
        if blind and file.role.simulated:
            yield f"{file.path} is both four-tag data and {file.sample}. As {file.sample}, its SR is not blinded."
        untagged = file.layout and not file.layout.tag_flags and "btag" not in file.layout.jets
        if file.sample == "three_tag" and untagged:
            yield f"{file.path} is in both three_tag and four_tag, and has no tags: each of its events counts as both."


def _hashes(sample: Sample) -> Array:
    """Of each event's candidates. Copies of a file, under any name, have the same."""
    pt, eta, phi, _ = sample.jets.transpose(2, 0, 1)
    return mixed(jet_directions(eta, phi), pt.astype(np.float32).view(np.uint32)).sum(axis=1)


def _in_several_files(name: str, sample: Sample) -> Iterator[str]:
    """Of simulation, which may serve several years."""
    in_a_year = mixed(_hashes(sample), sample.year)
    repeats = len(np.unique(mixed(in_a_year, sample.file))) - len(np.unique(in_a_year))
    if repeats > _NOTABLE * len(in_a_year):
        yield (
            f"{name} holds the same events in several files: {repeats:,} of those selected are repeats. In two parts "
            "they count twice. In one, they make its statistical error too small."
        )


def _same_but_for_scale(one: Sample, other: Sample) -> bool:
    ours, theirs = (np.sort(sample.weight / np.abs(sample.weight).sum()) for sample in (one, other))
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-4, atol=0)


def overlap_warnings(samples: dict[str, Sample], config: SampleSettings) -> Iterator[str]:
    """Repeats within the data are settled in the selection. Two signals may be one sample, reweighted."""
    hashes = {}
    for name, role in config.roles.items():
        hashes[name] = np.unique(np.concatenate([_hashes(samples[category]) for category in role.categories]))
        yield from _in_several_files(name, samples[name]) if role.simulated else ()
    couplings = {name: sample.kappa_lambda for name, sample in config.signal_samples.items()}
    for one, other in combinations(config.roles.values(), 2):
        harm = _HARM.get(frozenset({one.kind, other.kind}))
        pair = {couplings.get(one.name), couplings.get(other.name)}
        if len(pair - {None}) == 2 and _same_but_for_scale(samples[one.name], samples[other.name]):
            harm = "Their weights agree too, so they cannot be signals of different κλ"
        ours, theirs = hashes[one.name], hashes[other.name]
        shared = len(np.intersect1d(ours, theirs, assume_unique=True)) if harm else 0
        if shared > _NOTABLE * min(len(ours), len(theirs)):
            yield f"{one.name} and {other.name} hold the same events: {shared:,} of those selected. {harm}."
