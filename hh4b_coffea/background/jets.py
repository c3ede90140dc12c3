"""Jets in any of the forms that users hold them in, as the plain (events, jets, 4) arrays that the methods take."""

from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.errors import UserError

MOST_JETS = 8
# No collider makes jets whose typical pT, in GeV, lies outside this range, or a jet beyond this |η|.
LOWEST_TYPICAL_PT = 2.0
HIGHEST_TYPICAL_PT = 5000.0
HIGHEST_ETA = 10
JET_ORDER = "A jet is pT, η, φ and any mass, in that order"
_LEAST_MASS = 0.005  # As a share of the pT.
# The names that the vector library knows for a momentum's coordinates, and for its mass or energy.
_SPATIAL = ("pt", "rho", "eta", "theta", "phi", "px", "py", "pz", "x", "y", "z")
_TEMPORAL = ("mass", "M", "m", "tau", "energy", "E", "e", "t")
# Far beyond any collider, and small enough for the distance's bounds not to overflow in single precision.
_LARGEST_PT = 1e12
_LARGEST_ETA = 100.0


def _is_ready(jets: Any) -> bool:
    """Whether these are already as the methods take them."""
    return type(jets) is np.ndarray and jets.dtype.kind == "f" and jets.ndim == 3 and jets.shape[2] == 4


def _needs_awkward(jets: Any) -> bool:
    """Whether this is an awkward array, or a numpy array of records. It does not import awkward, which is slow."""
    dtype = getattr(jets, "dtype", None)
    return hasattr(jets, "layout") or bool(getattr(dtype, "names", None))


def _pt_eta_phi_mass(records: Any) -> list[Any]:
    """Four awkward arrays, from records in any of vector's coordinates. Without a mass or an energy, the mass is 0."""
    import vector

    fields = records.fields
    temporal = [name for name in _TEMPORAL if name in fields]
    if {"pt", "eta", "phi"} <= set(fields) and temporal in ([], ["mass"]):  # No conversion, and so no rounding.
        mass = records["mass"] if temporal else 0 * records["pt"]
        return [records["pt"], records["eta"], records["phi"], mass]
    coordinates = [name for name in fields if name in _SPATIAL or name in temporal[:1]]
    momenta = vector.zip({name: records[name] for name in coordinates})
    mass = np.maximum(momenta.tau, 0) if temporal else 0 * momenta.rho
    return [momenta.rho, momenta.eta, momenta.phi, mass]


def _as_lists(jets: Any, name: str) -> Any:
    """An awkward array with a list of jets for each event, in which each jet is a list of numbers."""
    import awkward as ak

    lists = jets
    if ak.fields(jets):
        columns = _pt_eta_phi_mass(ak.Array(jets))
        lists = ak.concatenate([ak.from_regular(column)[..., None] for column in columns], axis=-1)
    if lists.ndim != 3:
        raise ValueError(f"{name} must be a list of jets for each event, but is {ak.Array(jets).type}")
    return lists


def _equally_many(lists: Any, name: str) -> FloatArray:
    import awkward as ak

    if not len(lists):
        return np.zeros((0, 4, 4))
    counts = ak.to_numpy(ak.fill_none(ak.num(lists), 0))
    if np.ptp(counts):
        raise ValueError(
            f"{name} must have equally many jets in each event, but has from {counts.min()} to {counts.max()}. "
            "Give the rest as others"
        )
    return ak.to_numpy(ak.fill_none(lists, np.nan))


def _hardest_four(lists: Any) -> FloatArray:
    """Those of each event, with zeros for any jet or number that is missing."""
    import awkward as ak

    pt = ak.from_regular(lists[..., 0])
    ordered = lists[ak.argsort(pt, ascending=False)]
    four_jets = ak.fill_none(ak.pad_none(ordered, 4, clip=True), [0.0], axis=1)
    four_numbers = ak.fill_none(ak.pad_none(four_jets, 4, axis=2, clip=True), 0.0)
    return ak.to_numpy(four_numbers)


def _wrong_shape(array: FloatArray, name: str) -> ValueError:
    return ValueError(
        f"{name} must be (events, 1 to {MOST_JETS}, 3 or 4) of pT, η, φ and mass, but its shape is {array.shape}"
    )


def _as_array(jets: Any, name: str) -> FloatArray:
    """(events, jets, 3 or 4), with NaN where numpy's mask hides a number."""
    array = np.ma.filled(np.ma.asarray(jets, dtype=np.float64), np.nan)
    if array.ndim != 3 or array.shape[2] not in (3, 4):
        raise _wrong_shape(array, name)
    return array


def _padded(array: FloatArray, jets: int) -> FloatArray:
    """With zeros up to (events, jets, 4)."""
    return np.pad(array, ((0, 0), (0, jets - array.shape[1]), (0, 4 - array.shape[2])))


def as_jets(jets: Any, name: str) -> FloatArray:
    """(events, jets, 4) of pT, η, φ and mass, from equally many jets for each event. ``name`` is for an error."""
    if _is_ready(jets) and jets.shape[1] <= MOST_JETS:
        return jets
    if _needs_awkward(jets):
        jets = _equally_many(_as_lists(jets, name), name)
    array = _as_array(jets, name)
    if not 1 <= array.shape[1] <= MOST_JETS:
        raise _wrong_shape(array, name)
    return _padded(array, array.shape[1])


def as_padded_jets(jets: Any, name: str) -> FloatArray:
    """(events, 4, 4) from any number of jets for each event: its hardest four, and zeros if it has fewer.

    A jet with a masked number is no jet.
    """
    if _is_ready(jets) and jets.shape[1] == 4:
        return jets
    if _needs_awkward(jets):
        jets = _hardest_four(_as_lists(jets, name))
    array = _as_array(jets, name)
    if np.ma.is_masked(jets):
        array = hardest_first(np.where(jets.mask.any(axis=2, keepdims=True), 0.0, array))
    if array.shape[1] > 4:
        array = hardest_first(array)[:, :4]
    return _padded(array, 4)


def hardest_first(jets: FloatArray) -> FloatArray:
    """Each event's jets in order of falling pT."""
    order = np.argsort(-jets[..., :1], axis=1, kind="stable")
    return np.take_along_axis(jets, order, axis=1)


def have_masses(jets: FloatArray) -> bool:
    """Whether these jets have masses, beyond the rounding noise of massless ones."""
    return bool(jets.size and (jets[..., 3] > _LEAST_MASS * jets[..., 0]).mean() > 0.2)


def require_sound_jets(jets: FloatArray, name: str, may_be_empty: bool = False) -> None:
    """Refuse (events, jets, 3 or 4) with values that no jet can have. One that ``may_be_empty`` can have a pT of 0."""
    pt = jets[..., 0]
    eta = jets[..., 1]
    too_soft = {"a negative pT": pt < 0} if may_be_empty else {"a jet whose pT is not positive": pt <= 0}
    faults = {
        "a NaN or infinite value, or a masked one,": ~np.isfinite(jets).all(axis=2),
        **too_soft,
        f"a pT above {_LARGEST_PT:g}": pt > _LARGEST_PT,
        f"an |η| above {_LARGEST_ETA:g}": np.abs(eta) > _LARGEST_ETA,
    }
    for fault, has_it in faults.items():
        if has_it.any():
            event = np.argwhere(has_it)[0, 0]
            raise UserError(f"{name} has {fault} in event {event}. {JET_ORDER}")
