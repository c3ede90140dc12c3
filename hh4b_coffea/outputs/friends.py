"""Friend trees: one entry of weights for each entry of an input file. docs/outputs.md lists their branches."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import uproot

from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.blinding import shown_plane
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.selected_file import SelectedFile

_MASSES = ("m_lead", "m_subl", "m_hh")
_ENTRIES_AT_ONCE = 100_000
_LONGEST_NAME = 50


@dataclass(frozen=True)
class ReplicaColumn:
    """A column of (events, replicas), made a few events at a time: whole, it would double a run's largest arrays.

    Both arrays are (replicas, events): a method's ``weights``, and how many ``copies`` of each event were drawn.
    """

    weights: FloatArray
    copies: FloatArray

    def __getitem__(self, rows: IntArray) -> FloatArray:
        return (self.weights.take(rows, axis=1) * self.copies.take(rows, axis=1)).T


Branches = dict[str, Array | ReplicaColumn]


class _Part(NamedTuple):
    """Some of a file's ``entries``, rising, and the ``rows`` of some ``branches`` that hold their values."""

    entries: IntArray
    rows: IntArray
    branches: Branches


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


@dataclass(frozen=True)
class FriendContent:
    """All that the friend trees hold.

    Attributes:
        files: Each gets a tree.
        samples: Their selected events with their scores, by category.
        scores: The names of those.
        bins: The fit's, if there is one.
        methods: The names of those that have weights.
        of_three_tag: What the background models give the three-tag data of the SR and the CR.
        opened: In a partly blind run, the four-tag data of the SR's open bins.
    """

    config: Config
    files: list[SelectedFile]
    samples: dict[str, Sample]
    scores: list[str]
    bins: FitBins | None
    methods: list[str]
    of_three_tag: Branches
    opened: Sample | None = None

    @classmethod
    def of(cls, study: Study) -> "FriendContent":
        """That of a run."""
        models = study.models
        branches: Branches = {f"w_{method}": weight for method, weight in models.weights.items()}
        if models.replicas:
            copies = models.target_copies(study.config.seed)
            for method, weights in models.replicas.items():
                branches[f"replicas_{method}"] = ReplicaColumn(weights, copies)
        if study.backgrounds:
            branches["multijet"] = models.split.plane.three_tag.purity[: len(study.samples["three_tag"].weight)]
        return cls(
            config=study.config,
            files=study.files,
            samples=study.samples,
            scores=study.scores.names,
            bins=study.search.layout if study.search else None,
            methods=list(models.weights),
            of_three_tag=branches,
            opened=study.opened.data if study.opened else None,
        )


def _branches(category: str, sample: Sample, content: FriendContent) -> Branches:
    """The branches of a category's events in the SR and the CR."""
    branches: Branches = {"region": sample.region.astype(np.int32), "w_sample": sample.weight}
    masses = sample.mass_names if sample.is_table else _MASSES
    for name in (*masses, *content.config.vbf_variables, *sample.plugin_variables, *content.scores):
        if name in sample.values:
            branch = re.sub(r"\W+", "_", name.removesuffix("]"))  # A table's mass may be such as FatJet_mass[0].
            branches[branch] = sample.values[name]
    if content.bins:
        branches["fit_bin"] = content.bins.bin_of(sample).astype(np.int32)
    if category == "three_tag":
        return branches | content.of_three_tag
    return branches | {f"w_{method}": _constant(0.0, len(sample.weight)) for method in content.methods}


def _by_file(sample: Sample, rows: IntArray, branches: Branches, files: int) -> list[_Part]:
    """These ``rows`` of a sample, as one part for each of the run's ``files``."""
    in_order = rows[np.lexsort((sample.entry[rows], sample.file[rows]))]
    starts = np.searchsorted(sample.file[in_order], np.arange(1, files))
    return [_Part(sample.entry[of_a_file], of_a_file, branches) for of_a_file in np.split(in_order, starts)]


def _selected_parts(category: str, content: FriendContent) -> list[_Part]:
    sample = content.samples[category]
    return _by_file(sample, np.arange(len(sample.weight)), _branches(category, sample, content), len(content.files))


def _opened_parts(opened: Sample, content: FriendContent) -> list[_Part]:
    events = len(opened.weight)
    branches = _branches("four_tag", opened, content)
    branches["tags"] = _constant(np.int32(4), events)  # The blind selection has none for these.
    return _by_file(opened, np.arange(events), branches, len(content.files))


def _sideband_parts(category: str, content: FriendContent) -> list[_Part]:
    plane = shown_plane(content.samples[category], category, content.config)
    in_sideband = MassRegions.of(content.config.selection).in_sideband(*plane.masses)
    branches: Branches = {"sideband": _constant(np.int32(1), len(in_sideband))}
    return _by_file(plane, np.flatnonzero(in_sideband), branches, len(content.files))


def _parts_by_file(category: str, content: FriendContent) -> list[tuple[_Part, ...]]:
    """For each of the run's files, all that a category's events put into its friend."""
    kinds = [_selected_parts(category, content)]
    if content.opened and category == "four_tag":
        kinds.append(_opened_parts(content.opened, content))
    kinds.append(_sideband_parts(category, content))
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


def write_friends(folder: Path, content: FriendContent) -> dict[str, dict[str, str]]:
    """Write each input file's friend tree. Returns their paths within the folder, by sample and then by input file."""
    categories = dict.fromkeys(category for file in content.files for category in file.source.role.exported)
    by_category = {category: _parts_by_file(category, content) for category in categories}
    written: dict[str, dict[str, str]] = {}
    for number, (file, path) in enumerate(zip(content.files, _friend_paths(content.files), strict=True)):
        parts = [_tags(file)]
        for category in file.source.role.exported:
            parts += by_category[category][number]
        _write_tree(folder / path, file.source.entries, parts)
        written.setdefault(file.source.sample, {})[file.source.path] = path
    return written
