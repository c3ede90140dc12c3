"""A user's own variables, made after the pairing. Errors have messages that follow the file's name."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np
import vector

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.config.histograms import RESERVED_NAMES, VARIABLES
from hh4b_coffea.config.samples import require_plain_names
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.layouts import Layout
from hh4b_coffea.ntuples.reader import Jets
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.plugins.returns import by_name, one_each
from hh4b_coffea.selection.jets import Momenta, momenta
from hh4b_coffea.selection.reconstruction import Reconstructed

# Of the friend trees, and of the output of ``SelectionProcessor``.
_BRANCHES = re.compile(r"tags|sideband|fit_bin|multijet|entry|weight|jets|others|(w|replicas|svb)_.*")


@dataclass(frozen=True)
class PairedEvents:
    """What ``plugins.variables`` is given. The four-vectors are awkward arrays of the vector library, in GeV.

    ``candidates`` are four to an event, and ``others`` all its further selected jets, both in falling pT.
    """

    candidates: Any
    others: Any
    lead: Any
    subl: Any
    _nano_events: Callable[[], Any] = field(repr=False)

    def __len__(self) -> int:
        return len(self.candidates)

    @cached_property
    def events(self) -> Any:
        """The same rows of NanoEvents."""
        return self._nano_events()


def _four_vectors(own: Momenta, jets: Jets, places: IntArray, counts: IntArray | int) -> Any:
    columns = {name: getattr(own, name).ravel() for name in ("pt", "eta", "phi", "mass")}
    flat = vector.zip(columns | ({} if jets.btag is None else {"btag": jets.btag[places.ravel()]}))
    return ak.unflatten(flat, np.broadcast_to(counts, len(places)).copy() if np.isscalar(counts) else counts)


def paired_events(
    jets: Jets, found: Reconstructed, wanted: BoolArray, layout: Layout, nano_events: Callable[[], Any]
) -> PairedEvents:
    """Of the ``wanted`` ones among some events, whose selected ``jets`` lie end to end."""
    places = found.places[wanted]
    candidates = _four_vectors(Momenta(*(column[wanted] for column in found.four)), jets, places, 4)
    event_numbers = jets.event[places[:, 0]]
    rest = np.setdiff1d(np.flatnonzero(np.isin(jets.event, event_numbers)), places)
    rest = rest[np.lexsort((-jets.pt[rest].astype(float), jets.event[rest]))]
    counts = np.bincount(np.searchsorted(event_numbers, jets.event[rest]), minlength=len(places))
    others = _four_vectors(momenta(jets, rest, layout), jets, rest, counts)
    in_lead = ak.from_regular((found.pairs.partner[wanted][:, :, None] == np.arange(4)).any(axis=1))
    plain = candidates.to_xyzt()
    lead, subl = (dijet[:, 0] + dijet[:, 1] for dijet in (plain[in_lead], plain[~in_lead]))
    return PairedEvents(candidates, others, lead, subl, nano_events)


def own_variables(plugin: Plugin, events: PairedEvents, layout: Layout) -> dict[str, FloatArray]:
    with plugin.running() as function:
        returned = by_name(plugin, function(events))
        values = {name: one_each(plugin, f'"{name}"', one, len(events)) for name, one in returned.items()}
    try:
        require_plain_names(list(values))
    except ValueError as error:
        raise plugin.refusal(f"returned a variable that cannot be named so: {error}") from None
    for name in values:
        if name in (*VARIABLES, *RESERVED_NAMES) or _BRANCHES.fullmatch(name) or layout.extras.get(name, name) != name:
            raise plugin.refusal(f'returned "{name}", but that name is taken')
    return values


def missing_variable(name: str, key: str, plugin: Plugin | None) -> UserError:
    return UserError(f'{key} names "{name}", which is no variable that {plugin} returns, and no branch or built-in one')
