"""The part of figures.root that shows the mass plane. Of a table's three masses, it has the first two."""

from collections.abc import Iterator

import hist
import numpy as np

from hh4b_coffea.analysis.study import Study
from hh4b_coffea.selection.blinding import shown_plane
from hh4b_coffea.selection.regions import NO_REGION, SR, MassRegions, half_width_of_sr

_MAP_CELLS = 300  # Along each side of a map of the mass plane.
_MOST_SHOWN = 2  # Masses.


def _reaches_beyond_the_cr(study: Study) -> bool:
    """Whether the files hold events outside the SR and the CR. A skim may have cut them all."""
    three_tag = study.samples["three_tag"]
    return three_tag.plane is not None and len(three_tag.plane.weight) > 1.01 * len(three_tag.weight)


def _axes_of_a_table(study: Study) -> list[hist.axis.Regular]:
    """They show the loose events, as far out as a validation region may lie."""
    selection = study.config.selection
    reach = 6 * half_width_of_sr(selection)
    masses = study.samples["three_tag"].in_the_plane.masses
    axes = []
    for values, centre in list(zip(masses, selection.sr_centre, strict=True))[:_MOST_SHOWN]:
        lowest = max(centre - reach, min(values.min(), centre - reach / 6))
        highest = min(centre + reach, max(values.max(), centre + reach / 6))
        axes.append(hist.axis.Regular(60, lowest, highest))
    return axes


def _mass_axes(study: Study) -> list[hist.axis.Regular]:
    """One for each mass. They show the whole sideband if there is one, and else the CR."""
    if study.config.table:
        return _axes_of_a_table(study)
    centre = float(np.mean(study.config.selection.sr_centre))
    if _reaches_beyond_the_cr(study):
        return [hist.axis.Regular(80, 0.3 * centre, 1.9 * centre)] * 2
    return [hist.axis.Regular(52, 0.7 * centre, 1.36 * centre)] * 2


def _region_maps(study: Study) -> Iterator[tuple[str, hist.Hist]]:
    """Fine maps of the mass plane, from which its figure draws the outlines. A third mass is at the SR's centre."""
    selection = study.config.selection
    axes = [
        hist.axis.Variable(np.linspace(axis.edges[0], axis.edges[-1], _MAP_CELLS + 1)) for axis in _mass_axes(study)
    ]
    masses = list(np.meshgrid(*(axis.centers for axis in axes), indexing="ij"))
    masses += [np.full_like(masses[0], centre) for centre in selection.sr_centre[_MOST_SHOWN:]]
    regions = MassRegions.of(selection)

    # The depth counts the outlines around a point: those of the sideband, the CR and the SR.
    code = regions.codes(*masses)
    in_sideband = regions.in_sideband(*masses) & _reaches_beyond_the_cr(study)
    depth = np.select([code == SR, code != NO_REGION, in_sideband], [3.0, 2.0, 1.0])
    yield "mass_plane/regions", hist.Hist(*axes, data=depth)

    # What the copies of the SR leave out. Only those at the user's own centres keep the ZZ and ZH peaks.
    left_out = regions.excluded.holds(*masses)
    if study.config.validation.centres is None:
        left_out |= regions.peaks.holds(*masses)
    has_copies = not all(region.is_inner_cr for region in study.templates.regions)
    if has_copies and left_out.any():
        yield "mass_plane/left_out", hist.Hist(*axes, data=left_out.astype(float))


def mass_plane_histograms(study: Study) -> Iterator[tuple[str, hist.Hist]]:
    """By their paths: the data's masses, as far as they may be shown, and the maps of the regions."""
    for category in ("three_tag", "four_tag"):
        sample = shown_plane(study.samples[category], category, study.config)
        counts: hist.Hist = hist.Hist(*_mass_axes(study)).fill(*sample.masses[:_MOST_SHOWN], weight=sample.weight)
        yield f"mass_plane/{category}", counts
    yield from _region_maps(study)
