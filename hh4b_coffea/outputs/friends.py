"""Friend trees: one entry of weights for each entry of an input file. docs/outputs.md lists their branches."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import uproot

from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.selection.blinding import shown_plane
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.selected_file import SelectedFile

_MASSES = ("m_lead", "m_subl", "m_hh")
_ENTRIES_AT_ONCE = 100_000
_LONGEST_NAME = 50


@dataclass(frozen=True)
class _Replicas:
    """A column of (events, replicas), made a few events at a time: whole, it would double a run's largest arrays.

    Both arrays are (replicas, events): a method's ``weights``, and how many ``copies`` of each event were drawn.
    """

    weights: FloatArray
    copies: FloatArray

    def __getitem__(self, rows: IntArray) -> FloatArray:
        return (self.weights.take(rows, axis=1) * self.copies.take(rows, axis=1)).T


_Branches = dict[str, Array | _Replicas]


class _Part(NamedTuple):
    """Some of a file's ``entries``, rising, and the ``rows`` of some ``branches`` that hold their values."""

    entries: IntArray
    rows: IntArray
    branches: _Branches


def _friend_paths(files: list[SelectedFile]) -> list[str]:
    """Each file's ``weights/<sample>/<name>.root``, with a number added where names repeat."""
    paths = []
    taken = set()  # In lower case, since some file systems ignore the case.
    for file in files:
        without_query = file.source.path.split("?")[0]
        name = re.sub(r"[^\w-]+", "_", PurePosixPath(without_query).stem)[:_LONGEST_NAME] or "events"
        path = f"weights/{file.source.sample}/{name}.root"
        copy = 1
        while path.casefold() in taken:
            copy += 1
            path = f"weights/{file.source.sample}/{name}_{copy}.root"
        taken.add(path.casefold())
        paths.append(path)
    return paths


def _constant(value: float | np.int32, events: int) -> Array:
    """A column with one value, which takes no memory."""
    return np.broadcast_to(value, events)


def _model_branches(study: Study, events: int) -> _Branches:
    """What the background models give the three-tag data."""
    models = study.models
    branches: _Branches = {f"w_{method}": weight for method, weight in models.weights.items()}
    if models.replicas:
        copies = models.target_copies(study.config.seed)
        branches |= {f"replicas_{method}": _Replicas(weights, copies) for method, weights in models.replicas.items()}
    if study.backgrounds:
        branches["multijet"] = models.split.plane.three_tag.purity[:events]
    return branches


def _branches(category: str, sample: Sample, study: Study) -> _Branches:
    """The branches of a category's events in the SR and the CR."""
    branches: _Branches = {"region": sample.region.astype(np.int32), "w_sample": sample.weight}
    masses = sample.mass_names if sample.is_table else _MASSES
    for name in (*masses, *sample.plugin_variables, *study.scores.names):
        if name in sample.values:
            branches[re.sub(r"\W+", "_", name.removesuffix("]"))] = sample.values[name]
    if study.search:
        branches["fit_bin"] = study.search.bin_of(sample).astype(np.int32)
    events = len(sample.weight)
    if category == "three_tag":
        return branches | _model_branches(study, events)
    return branches | {f"w_{method}": _constant(0.0, events) for method in study.models.weights}


def _by_file(sample: Sample, rows: IntArray, branches: _Branches, files: int) -> list[_Part]:
    """These ``rows`` of a sample, as one part for each of the run's ``files``."""
    in_order = rows[np.lexsort((sample.entry[rows], sample.file[rows]))]
    starts = np.searchsorted(sample.file[in_order], np.arange(1, files))
    return [_Part(sample.entry[of_a_file], of_a_file, branches) for of_a_file in np.split(in_order, starts)]


def _selected_parts(category: str, study: Study) -> list[_Part]:
    sample = study.samples[category]
    return _by_file(sample, np.arange(len(sample.weight)), _branches(category, sample, study), len(study.files))


def _opened_parts(opened: Sample, study: Study) -> list[_Part]:
    events = len(opened.weight)
    branches = _branches("four_tag", opened, study)
    branches["tags"] = _constant(np.int32(4), events)  # The blind selection has none for these.
    return _by_file(opened, np.arange(events), branches, len(study.files))


def _sideband_parts(category: str, study: Study) -> list[_Part]:
    plane = shown_plane(study.samples[category], category, study.config)
    in_sideband = MassRegions.of(study.config.selection).in_sideband(*plane.masses)
    branches: _Branches = {"sideband": _constant(np.int32(1), len(in_sideband))}
    return _by_file(plane, np.flatnonzero(in_sideband), branches, len(study.files))


def _parts_by_file(category: str, study: Study) -> list[tuple[_Part, ...]]:
    """For each of the run's files, all that a category's events put into its friend."""
    kinds = [_selected_parts(category, study)]
    if study.opened and category == "four_tag":
        kinds.append(_opened_parts(study.opened.data, study))
    kinds.append(_sideband_parts(category, study))
    return list(zip(*kinds, strict=True))


def _tags(file: SelectedFile) -> _Part:
    tagged = file.tagged
    return _Part(tagged.entry, np.arange(len(tagged.entry)), {"tags": tagged.tags.astype(np.int32)})


def _branch_types(parts: list[_Part]) -> dict[str, np.dtype]:
    types = {}
    for part in parts:
        for name, column in part.branches.items():
            no_rows = column[part.rows[:0]]
            types[name] = np.dtype((no_rows.dtype, no_rows.shape[1:]))
    return types


def _block(parts: list[_Part], types: dict[str, np.dtype], start: int, stop: int) -> dict[str, Array]:
    """The tree's entries from ``start`` to ``stop``. One that no part has is 0, or −1 in ``fit_bin``."""
    block = {name: np.zeros(stop - start, dtype) for name, dtype in types.items()}
    if "fit_bin" in block:
        block["fit_bin"].fill(-1)
    for part in parts:
        inside = slice(*np.searchsorted(part.entries, [start, stop]))
        for name, column in part.branches.items():
            block[name][part.entries[inside] - start] = column[part.rows[inside]]
    return block


def _write_tree(path: Path, entries: int, parts: list[_Part]) -> None:
    types = _branch_types(parts)
    path.parent.mkdir(parents=True, exist_ok=True)
    # An open file, because uproot would read a colon in a path as an object's name or a protocol.
    with path.open("w+b") as handle, uproot.recreate(handle, compression=uproot.ZSTD(1)) as file:
        tree = file.mktree("weights", types)
        for start in range(0, entries, _ENTRIES_AT_ONCE):
            tree.extend(_block(parts, types, start, min(start + _ENTRIES_AT_ONCE, entries)))


def write_friends(folder: Path, study: Study) -> dict[str, dict[str, str]]:
    """Write each input file's friend tree. Returns their paths within the folder, by sample and then by input file."""
    categories = [category for role in study.config.roles.values() for category in role.exported]
    by_category = {category: _parts_by_file(category, study) for category in categories}
    written: dict[str, dict[str, str]] = {}
    for number, (file, path) in enumerate(zip(study.files, _friend_paths(study.files), strict=True)):
        parts = [_tags(file)]
        for category in file.source.role.exported:
            parts += by_category[category][number]
        _write_tree(folder / path, file.source.entries, parts)
        written.setdefault(file.source.sample, {})[file.source.path] = path
    return written
