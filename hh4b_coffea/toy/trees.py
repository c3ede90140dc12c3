"""Writing arrays as the trees of a ROOT file."""

from pathlib import Path

import awkward as ak
import uproot

from hh4b_coffea.arrays import Array
from hh4b_coffea.work.folder import whole_file

Branches = dict[str, Array | ak.Array]
_BASKET = 50_000  # Entries.


def write_trees(path: Path, trees: dict[str, Branches]) -> None:
    """Write a file with these trees, by name. It appears whole or not at all."""
    with whole_file(path) as draft, draft.open("w+b") as handle, uproot.recreate(handle) as file:
        for tree_name, branches in trees.items():
            tree = file.mktree(tree_name, {name: ak.type(values).content for name, values in branches.items()})
            entries = len(next(iter(branches.values())))
            for start in range(0, entries, _BASKET):
                tree.extend({name: values[start : start + _BASKET] for name, values in branches.items()})
