"""Jets as users hold them, as the plain arrays that the methods take."""

from typing import Any

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.errors import UserError

_COORDINATES = ("pt", "rho", "eta", "theta", "phi", "px", "py", "pz", "x", "y", "z")
_FOURTH = ("mass", "M", "m", "tau", "energy", "E", "e", "t")
# Far beyond any collider, and small enough for the distance's bounds not to overflow in single precision.
_LARGEST_PT = 1e12
_LARGEST_ETA = 100.0


def _of_four_vectors(jets: Any) -> Any:
    """Lists of (pT, η, φ, mass), from records in any of vector's coordinates."""
    import awkward as ak
    import vector

    jets = ak.Array(jets)
    if {"pt", "eta", "phi"} <= set(jets.fields) and not set(jets.fields) & set(_FOURTH[1:]):
        columns = [jets["pt"], jets["eta"], jets["phi"], jets["mass"] if "mass" in jets.fields else 0 * jets["pt"]]
    else:
        fourth = [name for name in _FOURTH if name in jets.fields][:1]
        whole = vector.zip({name: jets[name] for name in jets.fields if name in (*_COORDINATES, *fourth)})
        columns = [whole.rho, whole.eta, whole.phi, np.maximum(whole.tau, 0) if fourth else 0 * whole.rho]
    return ak.concatenate([ak.from_regular(column)[..., None] for column in columns], axis=-1)


def _of_awkward(jets: Any, name: str, padded: bool) -> Any:
    import awkward as ak

    lists = _of_four_vectors(jets) if ak.fields(jets) else jets
    if lists.ndim != 3:
        raise ValueError(f"{name} must be a list of jets for each event, but is {ak.Array(jets).type}")
    if padded:
        lists = lists[ak.argsort(ak.from_regular(lists[..., 0]), ascending=False)]
        lists = ak.fill_none(ak.pad_none(lists, 4, clip=True), [0.0], axis=1)
        return ak.to_numpy(ak.fill_none(ak.pad_none(lists, 4, axis=2, clip=True), 0.0))
    if ak.any(ak.fill_none(ak.num(lists), 0) != 4):
        raise ValueError(f"{name} must have exactly four jets in each event")
    return ak.to_numpy(ak.fill_none(lists, np.nan)) if len(lists) else np.zeros((0, 4, 4))


def as_jets(jets: Any, name: str, padded: bool = False) -> FloatArray:
    """(n, 4, 4) of pT, η, φ and mass. With ``padded`` an event may have any number: its hardest four, and zeros."""
    is_plain = type(jets) is np.ndarray and not jets.dtype.names
    if is_plain and jets.shape[1:] == (4, 4) and jets.dtype.kind == "f":
        return jets
    if not is_plain and (hasattr(jets, "layout") or getattr(getattr(jets, "dtype", None), "names", None)):
        jets = _of_awkward(jets, name, padded)
    array: FloatArray = np.asarray(jets, dtype=np.float64)
    if array.ndim != 3 or array.shape[2] not in (3, 4) or not (padded or array.shape[1] == 4):
        raise ValueError(f"{name} must be (events, 4, 3 or 4) of pT, η, φ and mass, but its shape is {array.shape}")
    if array.shape[1] > 4:
        array = hardest_first(array)[:, :4]
    return np.pad(array, ((0, 0), (0, 4 - array.shape[1]), (0, 4 - array.shape[2])))


def hardest_first(jets: FloatArray) -> FloatArray:
    return np.take_along_axis(jets, np.argsort(-jets[..., :1], axis=1, kind="stable"), axis=1)


def require_sound_jets(jets: FloatArray, name: str, may_be_empty: bool = False) -> None:
    """Refuse (events, jets, 3 or 4) with values that no jet can have. One that ``may_be_empty`` can have a pT of 0."""
    pt, eta = jets[..., 0], jets[..., 1]
    too_soft = {"a negative pT": pt < 0} if may_be_empty else {"a jet whose pT is not positive": pt <= 0}
    faults = {
        "a NaN or infinite value": ~np.isfinite(jets).all(axis=2),
        **too_soft,
        f"a pT above {_LARGEST_PT:g}": pt > _LARGEST_PT,
        f"an |η| above {_LARGEST_ETA:g}": np.abs(eta) > _LARGEST_ETA,
    }
    for fault, has_it in faults.items():
        if has_it.any():
            event = np.argwhere(has_it)[0, 0]
            raise UserError(f"{name} has {fault} in event {event}. A jet is pT, η, φ and any mass, in that order")
