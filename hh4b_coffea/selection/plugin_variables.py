"""The variables that a user's ``plugins.variables`` makes after the pairing.

The errors here have messages that follow the file's name.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.config.histograms import RESERVED_NAMES, VARIABLES
from hh4b_coffea.config.names import require_plain_names
from hh4b_coffea.config.vbf import VBF_VARIABLES
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.plugins.returns import by_name, one_number_each
from hh4b_coffea.selection.jets import four_vectors, four_vectors_by_event
from hh4b_coffea.selection.reconstruction import Reconstructed

# The columns of the friend trees, and of the output of ``SelectionProcessor``.
_OUTPUT_COLUMNS = re.compile(r"tags|sideband|fit_bin|multijet|entry|weight|jets|others|(w|replicas|svb)_.*")


@dataclass(frozen=True)
class PairedEvents:
    """What ``plugins.variables`` is given. The four-vectors are awkward arrays of the vector library, in GeV.

    Attributes:
        candidates: Four jets to an event, in falling pT.
        others: All its further selected jets, in falling pT. With ``selection.vbf``, the soft and forward ones too.
        lead: The leading dijet.
        subl: The subleading dijet.
        vbf_jets: The VBF pair, or no jet in an event without one. It is None without ``selection.vbf``.
    """

    candidates: Any
    others: Any
    lead: Any
    subl: Any
    vbf_jets: Any
    _nano_events: Callable[[], Any] = field(repr=False)

    def __len__(self) -> int:
        return len(self.candidates)

    @cached_property
    def events(self) -> Any:
        """The same rows of NanoEvents."""
        return self._nano_events()


def paired_events(
    reconstructed: Reconstructed, wanted: BoolArray, vbf_jets: Any, layout: Layout, nano_events: Callable[[], Any]
) -> PairedEvents:
    """The ``wanted`` ones of the reconstructed events, as the plug-in takes them."""
    jets = reconstructed.jets
    places = reconstructed.places[wanted]
    scores = None if jets.btag is None else jets.btag[places]
    candidates = four_vectors(reconstructed.candidates.of_events(wanted), np.full(len(places), 4), scores)
    others = four_vectors_by_event(reconstructed.further_jets(), reconstructed.rows[wanted], layout)

    partner = reconstructed.pairs.partner[wanted]
    in_lead = ak.from_regular((partner[:, :, None] == np.arange(4)).any(axis=1))
    cartesian = candidates.to_xyzt()
    lead = _sum_of_two(cartesian[in_lead])
    subl = _sum_of_two(cartesian[~in_lead])
    return PairedEvents(candidates, others, lead, subl, vbf_jets, nano_events)


def run_variables_plugin(plugin: Plugin, events: PairedEvents, layout: Layout) -> dict[str, FloatArray]:
    """The plug-in's variables by name, each checked to be one number for each event, under a name that is free."""
    with plugin.running() as function:
        returned = by_name(plugin, function(events))
        variables = {
            name: one_number_each(plugin, f'"{name}"', values, len(events)) for name, values in returned.items()
        }
    try:
        require_plain_names(list(variables))
    except ValueError as error:
        raise plugin.refusal(f"returned a variable that cannot be named so: {error}") from None
    for name in variables:
        if _is_taken(name, layout) or (name in VBF_VARIABLES and events.vbf_jets is not None):
            raise plugin.refusal(f'returned "{name}", but that name is taken')
    return variables


def missing_variable(name: str, key: str, plugin: Plugin | None) -> UserError:
    """The error for a ``key`` of the config that names a variable which the events lack."""
    return UserError(f'{key} names "{name}", which is no variable that {plugin} returns, and no branch or built-in one')


def _is_taken(name: str, layout: Layout) -> bool:
    stands_for_another_branch = layout.extras.get(name, name) != name
    return name in (*VARIABLES, *RESERVED_NAMES) or bool(_OUTPUT_COLUMNS.fullmatch(name)) or stands_for_another_branch


def _sum_of_two(jets: Any) -> Any:
    return jets[:, 0] + jets[:, 1]
