"""What the selection of a chunk must know beside the chunk itself."""

from typing import NamedTuple

from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.nanoevents import Provenance
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.selection.blinding import is_blinded


class ChunkRules(NamedTuple):
    """How one file's chunks are selected.

    Attributes:
        role: Names the categories that the file feeds, and says whether events outside the regions are kept.
        selection: The config's cuts and regions.
        blinded: Whether the four-tag events in the SR must be hidden.
        provenance: What a plug-in is told of the file.
        variables_plugin: The user's ``plugins.variables``.
    """

    role: Role
    selection: Selection
    blinded: bool
    provenance: Provenance
    variables_plugin: Plugin | None

    @classmethod
    def of(cls, config: SampleSettings, role: Role, layout: Layout, provenance: Provenance) -> "ChunkRules":
        """The rules for a file of this role and layout."""
        return cls(role, config.selection, is_blinded(config, role, layout), provenance, config.plugins.variables)
