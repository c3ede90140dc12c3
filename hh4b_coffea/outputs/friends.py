"""Friend trees: one entry of weights for each entry of an input file."""

import re
from pathlib import Path, PurePosixPath

import numpy as np
import uproot

from hh4b_coffea.analysis.models import Models
from hh4b_coffea.arrays import Array
from hh4b_coffea.config.samples import role_of
from hh4b_coffea.selection.samples import Sample, SelectedFile

Columns = dict[str, Array]
_STORED_VALUES = ("m_lead", "m_subl", "m_hh", "fvt", "svb")
_ENTRIES_AT_ONCE = 100_000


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


def _columns(category: str, sample: Sample, models: Models) -> Columns:
    columns: Columns = {"region": sample.region.astype(np.int32)}
    columns |= {name: sample.values[name] for name in _STORED_VALUES if name in sample.values}
    for method, weight in models.weights.items():
        columns[f"w_{method}"] = weight if category == "three_tag" else np.zeros(len(sample.weight))
    if category == "three_tag":
        columns |= {f"replicas_{method}": replicas.T for method, replicas in models.replicas.items()}
    return columns


def _write(path: Path, entries: int, parts: list[tuple[Array, Array, Columns]]) -> None:
    """Each part is rising entries, the rows that they take from some columns, and those columns. The rest is 0."""
    kinds = {
        name: np.dtype((value.dtype, value.shape[1:])) for _, _, columns in parts for name, value in columns.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    # An open file, because uproot would read a colon in a path as an object's name or a protocol.
    with path.open("w+b") as handle, uproot.recreate(handle, compression=uproot.ZSTD(1)) as file:
        tree = file.mktree("weights", kinds)
        for start in range(0, entries, _ENTRIES_AT_ONCE):
            size = min(_ENTRIES_AT_ONCE, entries - start)
            block = {name: np.zeros(size, kind) for name, kind in kinds.items()}
            for entry, rows, columns in parts:
                here = slice(*np.searchsorted(entry, [start, start + size]))
                for name, value in columns.items():
                    block[name][entry[here] - start] = value[rows[here]]
            tree.extend(block)


def write_friends(
    folder: Path, files: list[SelectedFile], samples: dict[str, Sample], models: Models
) -> dict[str, dict[str, str]]:
    """Returns the summary's ``weight_files``."""
    columns = {category: _columns(category, sample, models) for category, sample in samples.items()}
    by_file = {}
    for category, sample in samples.items():
        order = np.lexsort((sample.entry, sample.file))
        by_file[category] = np.split(order, np.searchsorted(sample.file[order], np.arange(1, len(files))))
    written: dict[str, dict[str, str]] = {}
    for number, (file, path) in enumerate(zip(files, friend_paths(files), strict=True)):
        entry, tags = file.tagged
        parts: list[tuple[Array, Array, Columns]] = [(entry, np.arange(len(entry)), {"tags": tags.astype(np.int32)})]
        for category in role_of(file.source.sample).categories:
            rows = by_file[category][number]
            parts.append((samples[category].entry[rows], rows, columns[category]))
        _write(folder / path, file.source.entries, parts)
        written.setdefault(file.source.sample, {})[file.source.path] = path
    return written
