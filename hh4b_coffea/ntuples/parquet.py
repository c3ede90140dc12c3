"""A Parquet file as a tree. A nested column is a branch such as ``Jet.pt``."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import xxhash

from hh4b_coffea.config.paths import is_url
from hh4b_coffea.ntuples import access
from hh4b_coffea.ntuples.access import PatientSource, reading
from hh4b_coffea.ntuples.forms import BranchType, branch_types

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


def is_side_file(path: Path) -> bool:
    """Whether a file is one of those that dask, Spark and pyarrow put beside a dataset's parts. It holds no events."""
    return path.name in ("_metadata", "_common_metadata", "_SUCCESS") or path.name.startswith(
        ("_started_", "_committed_")
    )


def dataset_parts(folder: Path) -> list[str]:
    """The Parquet files in a folder and below it. As in pyarrow, a name that begins with . or _ is left out.

    A folder that also holds ROOT files is no dataset, and has none.
    """
    paths = sorted(folder.rglob("*"))
    if any(path.name.endswith(".root") for path in paths):
        return []
    parts = []
    for path in paths:
        is_hidden = any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
        if not is_hidden and not path.is_dir() and is_parquet(str(path)):
            parts.append(str(path))
    return parts


class ParquetTable:
    """pyarrow's open Parquet ``file``, of ``size`` bytes, with as much of a tree's interface as ``Catalogue`` uses."""

    def __init__(self, file: Any, size: int) -> None:
        self._file = file
        self.size = size
        self.num_entries = file.metadata.num_rows
        paths = [file.schema.column(column).path for column in range(file.metadata.num_columns)]
        self._columns = {_LIST_LEVEL.sub("", path): column for column, path in enumerate(paths)}
        self._paths = {key: paths[column] for key, column in self._columns.items()}
        group_sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        self._group_edges = np.cumsum([0, *group_sizes])

    def keys(self) -> list[str]:
        """The names of the columns."""
        return list(self._paths)

    def _may_have_nulls(self, key: str) -> bool:
        """Most writers allow for nulls in every column, but also count them."""
        column = self._columns[key]
        for group in range(self._file.num_row_groups):
            statistics = self._file.metadata.row_group(group).column(column).statistics
            if statistics is None or not statistics.has_null_count or statistics.null_count:
                return True
        return False

    @cached_property
    def types(self) -> dict[str, BranchType]:
        """The type of each column that holds numbers. One that cannot be read by its name, as of a map, is left out."""
        import pyarrow

        types: dict[str, BranchType] = {}
        for field in self._file.schema_arrow:
            with suppress(Exception):  # awkward has several ways to say that it cannot describe a column.
                types |= branch_types(ak.from_arrow_schema(pyarrow.schema([field])))
        return {
            key: kind._replace(optional=kind.optional and self._may_have_nulls(key))
            for key, kind in types.items()
            if key in self._paths
        }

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
        # Not pyarrow's slice: awkward would put the nulls of that in other rows.
        values = ak.from_arrow(table.column(0))[first_row : first_row + stop - start]
        while values.fields:  # A nested column comes inside its records.
            values = values[values.fields[0]]
        return values


class _RemoteBytes(io.RawIOBase):
    """A file on a server, for pyarrow to read. Its requests have the timeout and the retries of a ROOT file's."""

    def __init__(self, url: str) -> None:
        self._source = PatientSource(url, is_root=False, timeout=access.TIMEOUT)
        self._place = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        start = {os.SEEK_SET: 0, os.SEEK_CUR: self._place, os.SEEK_END: self._source.num_bytes}[whence]
        self._place = start + offset
        return self._place

    def readinto(self, buffer: Any) -> int:
        stop = min(self._place + len(buffer), self._source.num_bytes)
        size = max(stop - self._place, 0)
        if size:
            buffer[:size] = self._source.chunk(self._place, stop).raw_data.tobytes()
        self._place += size
        return size


def _open_bytes(path: str) -> Any:
    return _RemoteBytes(path) if is_url(path) else Path(path).open("rb")


@contextmanager
def opened_parquet(path: str) -> Iterator[ParquetTable]:
    """An open Parquet file. Any failure within is a ``UserError``."""
    import pyarrow.parquet

    with reading("Parquet"), _open_bytes(path) as handle:
        file = pyarrow.parquet.ParquetFile(handle, page_checksum_verification=True)
        size = handle.seek(0, os.SEEK_END)
        yield ParquetTable(file, size)
