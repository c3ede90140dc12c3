"""Where in the mass plane the validation regions go."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.multijet.splits import (
    INNER_CR,
    Split,
    inner_cr_split,
    masses,
    moved_split,
    near_split,
    shift_to,
)
from hh4b_coffea.analysis.subtraction.plane import MassPlane
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.config.background import BackgroundSettings
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.regions import Masses, signal_region

_DIRECTIONS = np.radians(45 + 60 * np.arange(6))
_GAP = 14.0  # GeV between the SR and its copy: room for a control region, and for most of the signal's tails.
_FEWEST_NEAR_SR, _FEWEST_IN_REGION = 20, 100
_SECTORS, _THINNEST_SECTOR = 6, 0.02


def _signal_region_points(selection: Selection) -> FloatArray:
    """(2, points) of a grid of 0.5 GeV."""
    lead, subl = np.meshgrid(*(np.arange(0.5, 3 * centre, 0.5) for centre in selection.sr_centre))
    inside = signal_region(selection).holds(lead.ravel(), subl.ravel())
    return np.array([lead.ravel()[inside], subl.ravel()[inside]])


def check_centres(centres: list[Masses] | None, selection: Selection) -> None:
    """No copy of the SR may touch the SR."""
    for centre in centres or ():
        if signal_region(selection).moved(shift_to(centre, selection)).holds(*_signal_region_points(selection)).any():
            raise UserError(f"validation.centres: a region about ({centre[0]:g}, {centre[1]:g}) would touch the SR")


def _automatic_centres(selection: Selection) -> Iterator[Masses]:
    points = _signal_region_points(selection)
    for angle in _DIRECTIONS if points.size and not _has_a_strip(selection) else ():
        direction = np.array([np.cos(angle), np.sin(angle)])
        lead, subl = np.round(selection.sr_centre + (np.ptp(direction @ points) + _GAP) * direction)
        yield float(lead), float(subl)


def _has_a_strip(selection: Selection) -> bool:
    return "strip" in (selection.sr_shape, *(one.shape for one in selection.sr_also))


def _is_surrounded(split: Split) -> bool:
    """Whether the files hold control events on every side, as they do for the SR. A skim may have cut some away."""
    lead, subl = masses(split.plane.three_tag.data)[:, split.three_tag.control] - np.array(split.centre)[:, None]
    counts = np.histogram(np.arctan2(subl, lead), _SECTORS, (-np.pi, np.pi))[0]
    return bool(counts.min() > _THINNEST_SECTOR * counts.mean())


def _can_run(split: Split, settings: MethodSettings, fewest: int) -> bool:
    """Judged by the control region and the three-tag events, so that what the test would find plays no part."""
    three = split.three_tag
    control = int(split.four_tag.control.sum())
    expected = control * three.target.sum() / max(three.control.sum(), 1)
    return min(control, expected) >= fewest and not split.shortage(settings)


def validation_splits(plane: MassPlane, config: BackgroundSettings) -> list[Split]:
    """The inner CR first, if it can run."""
    settings, centres = config.method_settings, config.validation.centres
    inner = inner_cr_split(plane)
    splits = [inner] if _can_run(inner, settings, _FEWEST_NEAR_SR) else []
    if centres is None:
        moved = (moved_split(plane, centre) for centre in _automatic_centres(plane.selection))
        return splits + [one for one in moved if _can_run(one, settings, _FEWEST_IN_REGION) and _is_surrounded(one)]
    for centre in dict.fromkeys(centres):
        splits.append(split := moved_split(plane, centre, with_peaks=True))
        if not _can_run(split, settings, _FEWEST_NEAR_SR):
            reason = split.shortage(settings, "control region", "region") or "there are too few four-tag events"
            raise UserError(f"validation.centres: about {split.name}, {reason}")
    return splits


def regions_left_out(selection: Selection, settings: BackgroundSettings, tested: list[str]) -> list[str]:
    """In words: the usual validation regions that are not among the ``tested``, and why."""
    words = [] if INNER_CR in tested else ["The CR has too few events to be split into an inner and an outer half."]
    if settings.validation.centres is not None:
        return words
    if _has_a_strip(selection):
        return [*words, "A strip leaves no room for a copy of the SR with a CR on both its sides."]
    if missing := len(_DIRECTIONS) - len(set(tested) - {INNER_CR}):
        words.append(
            f"There is no room for {missing} of the {len(_DIRECTIONS)} copies of the SR: each would hold under "
            f"{_FEWEST_IN_REGION} four-tag events, lack control events on some side, or lie on the ZZ and ZH peaks."
        )
    return words


def near_sr_split(plane: MassPlane) -> Split | None:
    """One network learns from it, whatever the methods."""
    split = near_split(plane)
    return split if _can_run(split, MethodOptions(methods=[]).for_four_jets(), _FEWEST_NEAR_SR) else None
