"""A Parquet file as a tree. A nested column is a branch such as ``Jet.pt``."""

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
from hh4b_coffea.ntuples.access import patiently, reading, require_plug_in

_ENDING = re.compile(r"\.(parquet|parq|pq)(\?.*)?$", re.IGNORECASE)
_LIST_LEVEL = re.compile(r"\.list\.(item|element)(?=\.|$)")


def is_parquet(path: str) -> bool:
    """By its ending, or for a local file with another, by its first bytes."""
    if not (_ENDING.search(path) or path.lower().endswith(".root")):
        with suppress(OSError, ValueError), Path(path).open("rb") as file:
            return file.read(4) == b"PAR1"
    return bool(_ENDING.search(path))


class ParquetTable:
    def __init__(self, file: Any, size: int) -> None:
        self._file, self.size, self.num_entries = file, size, file.metadata.num_rows
        paths = (file.schema.column(k).path for k in range(file.metadata.num_columns))
        self._paths = {_LIST_LEVEL.sub("", path): path for path in paths}
        self._ends = np.cumsum([0, *(file.metadata.row_group(k).num_rows for k in range(file.num_row_groups))])

    def keys(self) -> list[str]:
        return list(self._paths)

    @cached_property
    def form(self) -> Any:
        return ak.from_arrow_schema(self._file.schema_arrow)

    @property
    def fingerprint(self) -> str:
        """Of the footer, which has each column's size and range. It stands in for a ROOT file's UUID."""
        return xxhash.xxh3_128_hexdigest(repr(self._file.metadata.to_dict()).encode())

    def read(self, key: str, start: int, stop: int) -> ak.Array:
        """Only this column is read, in the row groups that hold these entries."""
        groups = np.flatnonzero((self._ends[:-1] < stop) & (self._ends[1:] > start)).tolist()
        table = self._file.read_row_groups(groups, columns=[self._paths[key]], use_threads=False)
        values = ak.from_arrow(table.column(0).slice(start - self._ends[groups[0]] if groups else 0, stop - start))
        while values.fields:
            values = values[values.fields[0]]
        return values


@contextmanager
def opened_parquet(path: str) -> Iterator[ParquetTable]:
    """Any failure within is a ``UserError`` whose message follows the file's name."""
    import fsspec
    import pyarrow.parquet

    def remote() -> Any:
        system, name = fsspec.url_to_fs(path)
        return system.open(name, "rb")

    with reading("Parquet"):
        require_plug_in(path if is_url(path) else "")
        with patiently(remote) if is_url(path) else Path(path).open("rb") as handle:
            yield ParquetTable(pyarrow.parquet.ParquetFile(handle), handle.seek(0, 2))
