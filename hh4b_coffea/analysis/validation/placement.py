"""Where in the mass plane the validation regions go, and which of them have the events to run."""

import numpy as np

from hh4b_coffea.analysis.multijet.splits import (
    INNER_CR,
    Split,
    inner_cr_split,
    moved_split,
    near_split,
    shift_to,
)
from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import NOWHERE, Masses, MassRegions, signal_region

_HEXAGON = np.radians(45 + 60 * np.arange(6))
# By the number of masses: the directions from the SR to its copies.
_DIRECTIONS = {
    1: np.array([[1.0], [-1.0]]),
    2: np.column_stack([np.cos(_HEXAGON), np.sin(_HEXAGON)]),
    3: np.array([[1, 1, 1], [-1, -1, -1], [1, -1, 1], [-1, 1, -1], [1, 1, -1], [-1, -1, 1]]) / np.sqrt(3),
}
_GAP = 14.0  # GeV between the SR and its copy: room for a control region, and for most of the signal's tails.
_GAP_IN_A_TABLE = 0.3  # The same, as a share of the SR's width.
# The four-tag events that a test needs, both in its control region and expected in its target.
_FEWEST_TO_RUN = 20
_FEWEST_IN_AUTOMATIC_COPY = 100
# A copy's control events must surround it: no sector may hold under this share of their mean.
_SECTORS = 6
_THINNEST_SECTOR = 0.02
_GRID_STEP = 0.5  # GeV.


def _signal_region_points(selection: Selection) -> FloatArray:
    """(2, points): the dijet masses of a fine grid that fills the SR, whatever its shape."""
    axes = [np.arange(_GRID_STEP, 3 * centre, _GRID_STEP) for centre in selection.sr_centre]
    lead, subl = np.meshgrid(*axes)
    inside = signal_region(selection).holds(lead.ravel(), subl.ravel())
    return np.array([lead.ravel()[inside], subl.ravel()[inside]])


def _require_apart(centres: list[Masses], selection: Selection, points_of_the_sr: FloatArray) -> None:
    for centre in centres:
        copy = signal_region(selection).moved(shift_to(centre, selection))
        if copy.holds(*points_of_the_sr).any():
            masses = ", ".join(f"{mass:g}" for mass in centre)
            raise UserError(f"validation.centres: a region about ({masses}) would touch the SR")


def check_centres(config: Config) -> None:
    """Raise ``UserError`` if a copy of the SR about one of the user's centres would touch the SR.

    A table's masses may have any scale, so there this waits for its events.
    """
    if config.validation.centres and not config.table:
        _require_apart(config.validation.centres, config.selection, _signal_region_points(config.selection))


def _points_of_the_sr(plane: MassPlane) -> FloatArray:
    """(masses, points) that fill the SR: for a table, its own loose events."""
    data = plane.three_tag.data
    return data.masses[:, data.in_sr] if data.is_table else _signal_region_points(plane.selection)


def _has_a_strip(selection: Selection) -> bool:
    shapes = [selection.sr_shape, *(part.shape for part in selection.sr_also)]
    return "strip" in shapes and len(selection.sr_centre) > 1


def _automatic_centres(plane: MassPlane) -> list[Masses]:
    """The centres of copies all around the SR, each a gap away from it."""
    selection = plane.selection
    points = _points_of_the_sr(plane)
    if not points.size or _has_a_strip(selection):
        return []
    centres = []
    for direction in _DIRECTIONS[len(points)]:
        width_of_sr = np.ptp(direction @ points)
        if plane.three_tag.data.is_table:
            centre = selection.sr_centre + (1 + _GAP_IN_A_TABLE) * width_of_sr * direction
            centres.append(tuple(float(f"{mass:.4g}") for mass in centre))
        else:
            centres.append(tuple(np.round(selection.sr_centre + (width_of_sr + _GAP) * direction).tolist()))
    return centres


def _is_surrounded(split: Split) -> bool:
    """Whether the files hold control events on every side, as they do for the SR. A skim may have cut some away.

    In two masses the sides are some sectors. Otherwise they are the halves, or the octants.
    """
    offsets = split.plane.three_tag.data.masses[:, split.three_tag.control] - np.array(split.centre)[:, None]
    if len(offsets) == 2:
        counts, _ = np.histogram(np.arctan2(offsets[1], offsets[0]), _SECTORS, (-np.pi, np.pi))
    else:
        counts = np.bincount(2 ** np.arange(len(offsets)) @ (offsets > 0), minlength=2 ** len(offsets))
    return bool(counts.min() > _THINNEST_SECTOR * counts.mean())


def _can_run(split: Split, settings: MethodSettings, fewest: int) -> bool:
    """Whether it has enough events. The target's four-tag data are not counted, so the test's result has no say."""
    three_tag = split.three_tag
    in_control = int(split.four_tag.control.sum())
    expected_in_target = in_control * three_tag.target.sum() / max(three_tag.control.sum(), 1)
    return min(in_control, expected_in_target) >= fewest and not split.shortage(settings)


def _automatic_splits(plane: MassPlane, settings: MethodSettings) -> list[Split]:
    splits = []
    for centre in _automatic_centres(plane):
        split = moved_split(plane, centre, avoided=MassRegions.of(plane.selection).peaks)
        if _can_run(split, settings, _FEWEST_IN_AUTOMATIC_COPY) and _is_surrounded(split):
            splits.append(split)
    return splits


def _users_splits(plane: MassPlane, centres: list[Masses], settings: MethodSettings) -> list[Split]:
    """One for each centre. The user has asked for it, so one that cannot run is an error."""
    _require_apart(centres, plane.selection, _points_of_the_sr(plane))
    splits = []
    for centre in dict.fromkeys(centres):
        split = moved_split(plane, centre, avoided=NOWHERE)
        if not _can_run(split, settings, _FEWEST_TO_RUN):
            reason = split.shortage(settings, "control region", "region") or "there are too few four-tag events"
            raise UserError(f"validation.centres: about {split.name}, {reason}")
        splits.append(split)
    return splits


def validation_splits(plane: MassPlane, config: BackgroundSettings) -> list[Split]:
    """The validation regions that can run: first the inner CR, and then the copies of the SR."""
    settings = config.method_settings
    inner_cr = inner_cr_split(plane)
    splits = [inner_cr] if _can_run(inner_cr, settings, _FEWEST_TO_RUN) else []
    if config.validation.centres is None:
        return splits + _automatic_splits(plane, settings)
    return splits + _users_splits(plane, config.validation.centres, settings)


def regions_left_out(selection: Selection, settings: BackgroundSettings, tested: list[str]) -> list[str]:
    """Sentences that say which of the usual validation regions are not among the ``tested``, and why."""
    sentences = []
    if INNER_CR not in tested:
        sentences.append("The CR has too few events to be split into an inner and an outer half.")
    if settings.validation.centres is not None:
        return sentences
    copies = len(_DIRECTIONS[len(selection.sr_centre)])
    missing = copies - len(set(tested) - {INNER_CR})
    if _has_a_strip(selection):
        sentences.append("A strip leaves no room for a copy of the SR with a CR on both its sides.")
    elif missing:
        other_reasons = "or lack control events on some side"
        if selection.sideband_without:
            other_reasons = "lack control events on some side, or lie on the ZZ and ZH peaks"
        sentences.append(
            f"There is no room for {missing} of the {copies} copies of the SR: each would hold under "
            f"{_FEWEST_IN_AUTOMATIC_COPY} four-tag events, {other_reasons}."
        )
    return sentences


def near_sr_split(plane: MassPlane) -> Split | None:
    """The split for the test next to the SR, or None if it has too few events."""
    split = near_split(plane)
    no_methods = MethodOptions(methods=[]).settings()  # That test has its own networks, whatever the methods.
    return split if _can_run(split, no_methods, _FEWEST_TO_RUN) else None
