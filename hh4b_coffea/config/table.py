"""The keys of a search on a flat table, which has no jets, tags or pairing."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.config.histograms import HIGHEST_SCORE, LIKELIEST, RESERVED_NAMES
from hh4b_coffea.config.selection import AREA_KEYS, Selection
from hh4b_coffea.sections import Names, Section, Text

# A variable's name becomes part of the paths of histograms and figures, and a mass's that of a friend's branch.
_USABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,63}")
_FRIENDS_BRANCHES = re.compile(r"tags|sideband|fit_bin|multijet|w_sample")
_KEYS_FOR_JETS = (
    *("preset", "jet_pt_min", "jet_abs_eta_max", "jet_regression", "jet_raw_factor", "low_tags", "candidates"),
    *("delta_eta_veto", "top_veto", "pairing", "vbf"),
)


class Table(Section):
    """Each name is a flat branch, a plug-in's column, or an entry of ``histograms`` that has a branch.

    Attributes:
        loose: The cuts for the events that are reweighted. They stand where three-tag events do.
        tight: Those for the events that are predicted. One that passes both is tight.
        masses: The regions lie in their space.
        features: What the networks and the distance see, beside the masses.
    """

    loose: dict[Text, Cut] = {}
    tight: dict[Text, Cut] = {}
    masses: Annotated[Names, Field(min_length=1, max_length=3)]
    features: Annotated[Names, Field(max_length=200)] = []

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        if self.loose and not self.tight:
            raise ValueError("loose needs tight, or every event would be tight")
        if len(set(self.masses)) < len(self.masses):
            raise ValueError("masses has a name twice")
        for name in self.variables:
            is_taken = name in (*RESERVED_NAMES, *SCORES, HIGHEST_SCORE, LIKELIEST) or _FRIENDS_BRANCHES.fullmatch(name)
            if is_taken or not _USABLE_NAME.fullmatch(name):
                raise ValueError(f'"{name}" cannot name a variable. Give that branch another name in histograms')
        return self

    @property
    def variables(self) -> list[str]:
        """The masses, and then the features."""
        return list(dict.fromkeys([*self.masses, *self.features]))

    @property
    def other_features(self) -> list[str]:
        """The features that are no masses."""
        return self.variables[len(self.masses) :]


def as_a_point(given: Any, masses: int = 1) -> Any:
    """One number stands for all of so many ``masses``."""
    return given if isinstance(given, list | tuple) else [given] * masses


def _areas_in(masses: int, given: Any) -> Any:
    areas = [given] if isinstance(given, dict) else given
    if not (isinstance(areas, list) and all(isinstance(area, dict) and "centre" in area for area in areas)):
        return given  # It will be refused.
    return [area | {"centre": as_a_point(area["centre"], masses)} for area in areas]


def selection_in(masses: int, given: dict[str, Any]) -> dict[str, Any]:
    """The keys of a table's ``selection``, with each centre in so many masses.

    The CR lies about the SR's centre unless given, and there are no peaks of ZZ and ZH to leave out.
    """
    keys = {key: value for key, value in given.items() if value is not None or key not in Selection.model_fields}
    keys["sr_centre"] = as_a_point(keys.get("sr_centre", keys.get("higgs_mass", Selection().higgs_mass)), masses)
    keys.setdefault("cr_centre", keys["sr_centre"])
    for key in AREA_KEYS:
        keys[key] = _areas_in(masses, keys.get(key, []))
    box = keys.get("cr_box")
    if isinstance(box, list) and box and not isinstance(box[0], list):
        keys["cr_box"] = [box] * masses
    return keys


def require_no_jet_keys(selection: Selection) -> None:
    """Raise ``ValueError`` for a key that could do nothing to a table."""
    defaults = Selection()
    for key in _KEYS_FOR_JETS:
        if getattr(selection, key) != getattr(defaults, key):
            raise ValueError(f"selection.{key} is for jets, and a table has none")
