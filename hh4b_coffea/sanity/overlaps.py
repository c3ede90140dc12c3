"""The same events in two samples, or files, that must be independent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hh4b_coffea.arrays import Array
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.selection.copies import entries_of
from hh4b_coffea.selection.fingerprints import jet_directions, mixed
from hh4b_coffea.selection.sample import Sample

_NOTABLE_SHARE = 0.01  # Of a sample's events.
# Why two samples of these kinds must share no events.
_HARM = {
    frozenset({"data", "background"}): "A background is subtracted from the data, and must be simulated apart from it",
    frozenset({"data", "signal"}): "Unless a signal was added to the data on purpose, one of the two is wrong",
    frozenset({"data", "truth"}): "The closure test needs a truth that is independent of the data",
    frozenset({"background"}): "They are subtracted twice, and added back twice",
    frozenset({"background", "signal"}): "No event can be both signal and background",
    frozenset({"signal", "truth"}): "The truth must hold no signal",
    frozenset({"background", "truth"}): "The closure test needs a truth that is independent of the model",
}


def file_warnings(files: list[InputFile], config: SampleSettings) -> Iterator[str]:
    """The warnings about a file of four-tag data that serves another sample too."""
    four_tag_data = {entries_of(file) for file in files if "four_tag" in file.role.categories}
    for file in files:
        if entries_of(file) not in four_tag_data:
            continue
        if config.blind and file.role.simulated:
            yield f"{file.path} is both four-tag data and {file.sample}. As {file.sample}, its SR is not blinded."
        has_no_tags = file.layout and not file.layout.has_tags
        if file.sample == "three_tag" and has_no_tags:
            yield f"{file.path} is in both three_tag and four_tag, and has no tags: each of its events counts as both."


def overlap_warnings(samples: dict[str, Sample], config: SampleSettings) -> Iterator[str]:
    """The warnings about selected events that occur twice in a simulation, or in two samples.

    Repeats within the data are not among them, since the selection settles those.
    """
    hashes = {}
    for name, role in config.roles.items():
        hashes[name] = np.unique(np.concatenate([_hashes(samples[category]) for category in role.categories]))
        if role.simulated:
            yield from _in_several_files(name, samples[name])
    for first, second in combinations(config.roles.values(), 2):
        harm = _harm_of_sharing(first, second, samples, config)
        if not harm:
            continue
        shared = len(np.intersect1d(hashes[first.name], hashes[second.name], assume_unique=True))
        if shared > _NOTABLE_SHARE * min(len(hashes[first.name]), len(hashes[second.name])):
            yield f"{first.name} and {second.name} hold the same events: {shared:,} of those selected. {harm}."


def _hashes(sample: Sample) -> Array:
    """A hash of each event's candidates. Copies of a file, under any name, have the same."""
    if sample.marks is not None:
        return sample.marks
    pt, eta, phi, _ = sample.jets.transpose(2, 0, 1)
    return mixed(jet_directions(eta, phi), pt.astype(np.float32).view(np.uint32)).sum(axis=1)


def _in_several_files(name: str, simulation: Sample) -> Iterator[str]:
    """A warning if events recur in several files of one year. One simulation may well serve several years."""
    with_year = mixed(_hashes(simulation), simulation.year)
    with_year_and_file = mixed(with_year, simulation.file)
    repeats = len(np.unique(with_year_and_file)) - len(np.unique(with_year))
    if repeats > _NOTABLE_SHARE * len(with_year):
        yield (
            f"{name} holds the same events in several files: {repeats:,} of those selected are repeats. In two parts "
            "they count twice. In one, they make its statistical error too small."
        )


def _harm_of_sharing(first: Role, second: Role, samples: dict[str, Sample], config: SampleSettings) -> str | None:
    """Why two samples must share no events, or None if they may. Two signals may be one sample, reweighted."""
    if _differ_in_couplings(first, second, config) and _same_but_for_scale(samples[first.name], samples[second.name]):
        return "Their weights agree too, so they cannot be signals of different κλ or other couplings"
    return _HARM.get(frozenset({first.kind, second.kind}))


def _differ_in_couplings(first: Role, second: Role, config: SampleSettings) -> bool:
    signals = config.signal_samples
    points = [signals[role.name].simulated_at if role.name in signals else None for role in (first, second)]
    return None not in points and points[0] != points[1]


def _same_but_for_scale(first: Sample, second: Sample) -> bool:
    def sorted_shares(sample: Sample) -> Array:
        return np.sort(sample.weight / np.abs(sample.weight).sum())

    if len(first.weight) != len(second.weight):
        return False
    return np.allclose(sorted_shares(first), sorted_shares(second), rtol=1e-4, atol=0)
