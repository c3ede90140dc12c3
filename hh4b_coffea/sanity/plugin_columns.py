"""A plug-in's columns that were meant to change the analysis, and do not."""

from collections.abc import Iterator

from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.ntuples.opening import InputFile
from hh4b_coffea.ntuples.spelling import loosely


def _letters(name: str) -> str:
    return loosely(name).replace(".", "").casefold()


def _columns(files: list[InputFile]) -> list[str]:
    return sorted({column for file in files if file.layout for column in file.layout.columns})


def _read_branches(files: list[InputFile]) -> list[str]:
    return sorted({branch for file in files if file.layout for branch in file.layout.branches})


def unread_columns(files: list[InputFile]) -> list[str]:
    """Those of the plug-in's columns that the selection reads in none of these files."""
    read = {loosely(branch) for branch in _read_branches(files)}
    return [column for column in _columns(files) if loosely(column) not in read]


def column_warnings(files: list[InputFile], config: SampleSettings) -> Iterator[str]:
    """For a column that is a branch's name misspelt, or if no column is read.

    To make some that this config does not need is no fault. ``plugins.variables`` may read any of them.
    """
    columns = _columns(files)
    unused = unread_columns(files)
    by_letters = {_letters(branch): branch for branch in _read_branches(files)}
    misspelt = [column for column in unused if _letters(column) in by_letters]
    plugin = config.plugins.columns
    for column in misspelt:
        yield f'{plugin} returns "{column}", which does nothing: the branch is "{by_letters[_letters(column)]}".'
    if columns and unused == columns and not misspelt and not config.plugins.variables:
        yield f"{plugin} does nothing: no key of the config names any of its columns, {first_few(columns)}."
