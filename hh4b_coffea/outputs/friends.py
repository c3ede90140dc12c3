"""Friend trees: one entry of weights for each entry of an input file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import uproot

from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.selection.blinding import shown_plane
from hh4b_coffea.selection.events import SelectedFile
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.sample import Sample

_MASSES = ("m_lead", "m_subl", "m_hh")
_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class _Replicas:
    """A column of (events, replicas), made a few events at a time: whole, it would double a run's largest arrays."""

    weights: FloatArray
    copies: FloatArray

    def __getitem__(self, rows: IntArray) -> FloatArray:
        return (self.weights.take(rows, axis=1) * self.copies.take(rows, axis=1)).T


Columns = dict[str, Array | _Replicas]


def friend_paths(files: list[SelectedFile]) -> list[str]:
    """``weights/<sample>/<name>.root``, with a number added where names repeat."""
    paths, taken = [], set()
    for file in files:
        stem = re.sub(r"[^\w-]+", "_", PurePosixPath(file.source.path.split("?")[0]).stem)[:50] or "events"
        path, copy = f"weights/{file.source.sample}/{stem}.root", 1
        while path.casefold() in taken:
            copy += 1
            path = f"weights/{file.source.sample}/{stem}_{copy}.root"
        taken.add(path.casefold())
        paths.append(path)
    return paths


def _columns(category: str, sample: Sample, study: Study) -> Columns:
    """Of a category's events in the SR and the CR."""
    models, size = study.models, len(sample.weight)
    columns: Columns = {"region": sample.region.astype(np.int32), "w_sample": sample.weight}
    columns |= {
        name: sample.values[name]
        for name in (*_MASSES, *sample.own_variables, *study.scores.names)
        if name in sample.values
    }
    if study.search:
        columns["fit_bin"] = study.search.bin_of(sample).astype(np.int32)
    for method, weight in models.weights.items():
        columns[f"w_{method}"] = weight if category == "three_tag" else np.broadcast_to(0.0, size)
    if category == "three_tag":
        if models.replicas:
            copies = models.target_copies(study.config.seed)
            columns |= {f"replicas_{method}": _Replicas(one, copies) for method, one in models.replicas.items()}
        if study.backgrounds:
            columns["multijet"] = models.split.plane.three_tag.purity[:size]
    return columns


class _Part(NamedTuple):
    """Some of a file's entries, rising, and the rows that they take from some columns."""

    entries: IntArray
    rows: IntArray
    columns: Columns


def _by_file(sample: Sample, rows: IntArray, columns: Columns, files: int) -> list[_Part]:
    rows = rows[np.lexsort((sample.entry[rows], sample.file[rows]))]
    parts = np.split(rows, np.searchsorted(sample.file[rows], np.arange(1, files)))
    return [_Part(sample.entry[part], part, columns) for part in parts]


def _parts(category: str, study: Study) -> Iterator[list[_Part]]:
    sample, files = study.samples[category], len(study.files)
    yield _by_file(sample, np.arange(len(sample.weight)), _columns(category, sample, study), files)
    if study.opened and category == "four_tag":
        opened = study.opened.data
        tags = np.broadcast_to(np.int32(4), len(opened.weight))  # The blind selection has none for these.
        yield _by_file(opened, np.arange(len(tags)), _columns(category, opened, study) | {"tags": tags}, files)
    plane = shown_plane(sample, category, study.config)
    in_sideband = MassRegions.of(study.config.selection).in_sideband(plane.values["m_lead"], plane.values["m_subl"])
    ones = np.broadcast_to(np.int32(1), len(in_sideband))
    yield _by_file(plane, np.flatnonzero(in_sideband), {"sideband": ones}, files)


def _write(path: Path, entries: int, parts: list[_Part]) -> None:
    """An entry that no part has is 0, or −1 in ``fit_bin``."""
    empty = {name: value[rows[:0]] for _, rows, columns in parts for name, value in columns.items()}
    kinds = {name: np.dtype((value.dtype, value.shape[1:])) for name, value in empty.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    # An open file, because uproot would read a colon in a path as an object's name or a protocol.
    with path.open("w+b") as handle, uproot.recreate(handle, compression=uproot.ZSTD(1)) as file:
        tree = file.mktree("weights", kinds)
        for start in range(0, entries, _ENTRIES_AT_ONCE):
            size = min(_ENTRIES_AT_ONCE, entries - start)
            block = {name: np.zeros(size, kind) for name, kind in kinds.items()}
            if "fit_bin" in block:
                block["fit_bin"].fill(-1)
            for entry, rows, columns in parts:
                here = slice(*np.searchsorted(entry, [start, start + size]))
                for name, value in columns.items():
                    block[name][entry[here] - start] = value[rows[here]]
            tree.extend(block)


def _tags(file: SelectedFile) -> _Part:
    entry, tags, _ = file.tagged
    return _Part(entry, np.arange(len(entry)), {"tags": tags.astype(np.int32)})


def write_friends(folder: Path, study: Study) -> dict[str, dict[str, str]]:
    """Returns the summary's ``weight_files``."""
    categories = [category for role in study.config.roles.values() for category in role.exported]
    by_category = {category: list(_parts(category, study)) for category in categories}
    written: dict[str, dict[str, str]] = {}
    for number, (file, path) in enumerate(zip(study.files, friend_paths(study.files), strict=True)):
        parts = [one[number] for category in file.source.role.exported for one in by_category[category]]
        _write(folder / path, file.source.entries, [_tags(file), *parts])
        written.setdefault(file.source.sample, {})[file.source.path] = path
    return written
