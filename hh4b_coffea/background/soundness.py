"""Checks of a user's arrays. Each mistake that they look for would otherwise change a yield in silence."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.form import EventForm
from hh4b_coffea.background.jets import (
    HIGHEST_ETA,
    HIGHEST_TYPICAL_PT,
    JET_ORDER,
    LOWEST_TYPICAL_PT,
    have_masses,
    require_sound_jets,
)
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.background.networks.identity import hash_of
from hh4b_coffea.background.stand_ins import MOST_WITHOUT_STAND_INS, share_without_stand_ins
from hh4b_coffea.errors import UserError

_ENOUGH_TO_TELL = 100  # Events.
_UNLIKE_UNITS = 100  # A ratio of typical values.
FEWEST_TO_MISS = 10  # Events of some kind that must be expected, for it to be odd that there are none.
_NOTABLE_SHARE = 0.01


def warn(message: str) -> None:
    """Tell the caller of the library of a doubt about their events."""
    warnings.warn(message, stacklevel=3)


def require_events(name: str, events: object) -> None:
    """Refuse an argument that is no ``Events``."""
    if not isinstance(events, Events):
        raise UserError(f"{name} must be Events, not {type(events).__name__}")


def _require_usual_coordinates(jets: FloatArray, name: str) -> None:
    pt, eta, phi, mass = np.moveaxis(jets, -1, 0)
    if np.abs(eta).max() > HIGHEST_ETA:
        raise UserError(f"{name} has a jet with an |η| of {np.abs(eta).max():.3g}. {JET_ORDER}")
    if np.abs(phi).max() > 4 * np.pi:
        raise UserError(f"{name} has a jet with a φ of {np.abs(phi).max():.3g}, which is not in radians. {JET_ORDER}")
    if (mass > 0.999 * pt * np.cosh(eta)).all():
        raise UserError(f"{name} seems to have each jet's energy in place of its mass. {JET_ORDER}")
    if len(jets) < _ENOUGH_TO_TELL or not np.ptp(eta, axis=0).any():
        return
    eta_fills_a_circle = 3 < np.abs(eta).max() < 3.15
    if eta_fills_a_circle and np.abs(phi).max() < 2.9:
        warn(f"{name} seems to have φ in place of η, and η in place of φ. {JET_ORDER}")
    elif eta.min() >= 0:
        warn(f"No jet of {name} has a negative η. Is that the angle θ, or φ? {JET_ORDER}")


def _require_gev(jets: FloatArray, name: str) -> None:
    typical = float(np.median(jets[..., 0]))
    if not LOWEST_TYPICAL_PT <= typical <= HIGHEST_TYPICAL_PT:
        unit = "MeV" if typical > HIGHEST_TYPICAL_PT else "TeV"
        raise UserError(f"{name} has a median jet pT of {typical:.4g}, which looks like {unit}. Give the jets in GeV")


def require_numbers(name: str, key: str, column: Array, may_be_missing: bool) -> None:
    """Refuse a column of the argument ``name`` that is no number for some event."""
    if column.dtype.kind in "biuf" and (np.isfinite(column) | (may_be_missing & np.isnan(column))).all():
        return
    flaws = "an infinite value or no number" if may_be_missing else "NaN, a masked or infinite value, or no number"
    raise UserError(f"{name} has {flaws} in {key}")


def require_sound(name: str, events: Events, variables: Sequence[str]) -> None:
    """Refuse events that the methods cannot use. ``name`` is that of the user's argument."""
    if missing := [variable for variable in variables if variable not in events.values]:
        source = "network.variables names" if events.jet_count else "the methods see"
        raise UserError(f'{source} "{missing[0]}", which is not among the values of {name}')
    require_sound_jets(events.jets, name)
    require_sound_jets(events.others, f"{name}.others", may_be_empty=True)
    if events.has_other_jets and not events.jet_count:
        raise UserError(f"{name} has others, but no jets. Give what matters of those among its values")
    if events.jets.size:
        _require_usual_coordinates(events.jets, name)
        _require_gev(events.jets, name)
    other_jets = events.others[events.others[..., 0] > 0][:, None]
    if other_jets.size:
        _require_gev(other_jets, f"{name}.others")

    require_numbers(name, "weight", events.weight, may_be_missing=False)
    for variable in variables:
        require_numbers(name, variable, events.values[variable], may_be_missing=events.jet_count != 4)
    if events.year.dtype.kind == "f":
        require_numbers(name, "year", events.year, may_be_missing=False)
    if negative := np.count_nonzero(events.weight < 0):
        raise UserError(f"{name} has {negative} negative weight(s), which have no meaning for these methods")


def _spread(values: Array) -> float:
    """The central 80% range of a variable's distinct values, which a filler such as −999 hardly changes."""
    distinct = np.unique(values[np.isfinite(values)].astype(float))
    return float(np.ptp(np.quantile(distinct, [0.1, 0.9]))) if len(distinct) >= _ENOUGH_TO_TELL else 0.0


def _require_same_values(first: str, second: str, given: dict[str, Events], variables: Sequence[str]) -> None:
    """Refuse a ``second`` sample that lacks a value of the ``first``, or has it in a far larger unit."""
    for variable in variables:
        in_first = given[first].values[variable]
        in_second = given[second].values[variable]
        if np.isnan(in_second).all() and np.isfinite(in_first).mean() * len(in_second) > FEWEST_TO_MISS:
            raise UserError(f'"{variable}" is missing in every event of {second}, but not in those of {first}')
        if 0 < _UNLIKE_UNITS * _spread(in_second) < _spread(in_first):
            raise UserError(f'"{variable}" is far larger in {first} than in {second}. Give it in one unit')


def require_alike(given: dict[str, Events], variables: Sequence[str]) -> None:
    """Refuse samples that were given different things. Those are by the names of the user's arguments."""
    control = given["control"]
    for name, events in given.items():
        if events.jet_count != control.jet_count:
            raise UserError(f"{name} has {events.jet_count} jets in an event, and control {control.jet_count}")
        if not events.jet_count and (unshared := events.values.keys() ^ control.values.keys()):
            raise UserError(f'only one of control and {name} has the value "{min(unshared)}". The methods see them all')
        if name != "control" and len(events) and len(control):
            _require_same_values("control", name, given, variables)
            _require_same_values(name, "control", given, variables)


def shared_form(form: EventForm, given: dict[str, Events]) -> EventForm:
    """The form without the jets' masses, or without the other jets, if only some samples have those. It then warns."""
    filled = {name: events for name, events in given.items() if len(events)}
    without_masses = [name for name, events in filled.items() if not have_masses(events.jets)]
    if 0 < len(without_masses) < len(filled):
        warn(f"The jets of {without_masses[0]} have no masses, so those of the other samples are left out too.")
        form = replace(form, has_masses=False)
    most_often = max((events.share_with_others for events in filled.values()), default=0.0)
    for name, events in filled.items():
        if not events.share_with_others and most_often * len(events) > FEWEST_TO_MISS:
            warn(f"No event of {name} has other jets, so those of the other samples are left out too.")
            return replace(form, share_with_others=0.0)
    return form


def require_stand_ins(control: Events, four_tag: Events) -> None:
    """Refuse four-tag events that lie where no control event does, as after a looser cut. Both are in standard form."""
    classes = Classes.of([control], [four_tag])
    events = classes.events
    columns = {f'"{name}"': values for name, values in events.values.items()}
    if events.jet_count:
        columns["the softest jet's pT"] = events.jets[..., 0].min(axis=1)
        columns["the largest |η|"] = np.abs(events.jets[..., 1]).max(axis=1)
    for title, values in columns.items():
        share = share_without_stand_ins(values, classes)
        if share > MOST_WITHOUT_STAND_INS:
            raise UserError(
                f"{title} cannot be modelled: {share:.0%} of four_tag has values that next to no event of control has, "
                "so no weight can make those stand in for them. Cut both alike, and use nothing that tells them apart"
            )


def _jet_hashes(events: Events) -> Array:
    return hash_of([*events.jets[..., :3].reshape(len(events), -1).T, *events.values.values()])


def warn_of_repeats(given: dict[str, Events]) -> None:
    """Warn of events with jets that occur twice in a sample, or in both tag counts. They are in standard form."""
    if not given["control"].jet_count:
        return
    distinct = {name: np.unique(_jet_hashes(events)) for name, events in given.items() if len(events)}
    for name, hashes in distinct.items():
        repeats = len(given[name]) - len(hashes)
        if repeats > _NOTABLE_SHARE * len(hashes):
            warn(f"{repeats:,} events of {name} are repeats of others. They count twice.")
    shared = len(np.intersect1d(distinct["control"], distinct["four_tag"], assume_unique=True))
    if shared > _NOTABLE_SHARE * len(distinct["four_tag"]):
        warn(f"control and four_tag hold the same events: {shared:,} of them. Each counts as both.")
