"""A Parquet file as a tree. A nested column is a branch such as ``Jet.pt``."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import xxhash

from hh4b_coffea.config.paths import is_url
from hh4b_coffea.ntuples.access import patiently, reading, require_protocols

_ENDING = re.compile(r"\.(parquet|parq|pq)(\?.*)?$", re.IGNORECASE)
# What Parquet puts in a column's path for each level of lists, as in Jet.list.item.pt.
_LIST_LEVEL = re.compile(r"\.list\.(item|element)(?=\.|$)")


def is_parquet(path: str) -> bool:
    """Whether a file is Parquet: by its ending, or for a local file with an unknown one, by its first bytes."""
    if _ENDING.search(path):
        return True
    if path.lower().endswith(".root"):
        return False
    try:
        with Path(path).open("rb") as file:
            return file.read(4) == b"PAR1"
    except (OSError, ValueError):
        return False


class ParquetTable:
    """pyarrow's open Parquet ``file``, of ``size`` bytes, with as much of a tree's interface as ``Catalogue`` uses."""

    def __init__(self, file: Any, size: int) -> None:
        self._file = file
        self.size = size
        self.num_entries = file.metadata.num_rows
        paths = [file.schema.column(column).path for column in range(file.metadata.num_columns)]
        self._paths = {_LIST_LEVEL.sub("", path): path for path in paths}
        group_sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        self._group_edges = np.cumsum([0, *group_sizes])

    def keys(self) -> list[str]:
        """The names of the columns."""
        return list(self._paths)

    @cached_property
    def form(self) -> Any:
        """awkward's description of one event."""
        return ak.from_arrow_schema(self._file.schema_arrow)

    @property
    def fingerprint(self) -> str:
        """A digest of the footer, which has each column's size and range. It stands in for a ROOT file's UUID."""
        return xxhash.xxh3_128_hexdigest(repr(self._file.metadata.to_dict()).encode())

    def read(self, key: str, start: int, stop: int) -> ak.Array:
        """One column's values in these entries. Only the row groups that hold those are read."""
        edges = self._group_edges
        groups = np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start)).tolist()
        table = self._file.read_row_groups(groups, columns=[self._paths[key]], use_threads=False)
        first_row = start - edges[groups[0]] if groups else 0
        values = ak.from_arrow(table.column(0).slice(first_row, stop - start))
        while values.fields:  # A nested column comes inside its records.
            values = values[values.fields[0]]
        return values


def _open_remote(url: str) -> Any:
    import fsspec

    system, name = fsspec.url_to_fs(url)
    return system.open(name, "rb")


def _open_bytes(path: str) -> Any:
    if not is_url(path):
        return Path(path).open("rb")
    require_protocols(path)
    return patiently(lambda: _open_remote(path))


@contextmanager
def opened_parquet(path: str) -> Iterator[ParquetTable]:
    """An open Parquet file. Any failure within is a ``UserError``."""
    import pyarrow.parquet

    with reading("Parquet"), _open_bytes(path) as handle:
        file = pyarrow.parquet.ParquetFile(handle)
        size = handle.seek(0, os.SEEK_END)
        yield ParquetTable(file, size)
