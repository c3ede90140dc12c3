"""The columns that ``plugins.columns`` makes before the selection, beside a file's branches or in their place."""

from collections.abc import Iterator
from contextlib import contextmanager

import awkward as ak

from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, WithColumns
from hh4b_coffea.ntuples.nanoevents import Provenance, nano_events
from hh4b_coffea.plugins.plugin import Plugin, PluginError
from hh4b_coffea.plugins.returns import by_name, is_collection, members, numbers


def with_columns(plugin: Plugin | None, stored: Available, start: int, stop: int, origin: Provenance) -> Available:
    """The branches of these entries, with those that the plug-in makes or replaces."""
    if plugin is None:
        return stored
    events = nano_events(stored, start, stop, origin)
    with plugin.running() as function:
        returned = by_name(plugin, function(events))
        columns: dict[str, ak.Array] = {}
        for name, values in returned.items():
            if is_collection(values):
                columns = members(plugin, name, values, stop - start) | columns  # A column of its own comes first.
            else:
                columns[name] = numbers(plugin, f'"{name}"', values, stop - start)
    return WithColumns(stored, columns, start)


def columns_of(available: Available) -> list[str]:
    """The names of the plug-in's columns among some branches."""
    return sorted(available.columns) if isinstance(available, WithColumns) else []


@contextmanager
def naming_the_plugin(plugin: Plugin | None, available: Available) -> Iterator[None]:
    """Within, an error about a column says which plug-in made it, and one about a missing branch what that adds."""
    try:
        yield
    except UserError as error:
        if plugin is None or isinstance(error, PluginError):
            raise
        columns = columns_of(available)
        for name in columns:
            if f'"{name}"' in str(error):
                raise PluginError(f'{error}. "{name}" is from {plugin}') from None
        if "has no branch" in str(error):
            raise PluginError(f"{error}. {plugin} adds {', '.join(columns) or 'none'}") from None
        raise
