"""A limit on how many events outside the SR and the CR are used, for very large samples.

A sample's events come in the order of a hash, so the first of them are a random choice.
"""

from dataclasses import replace

import numpy as np

from hh4b_coffea.selection.sample import Sample

MOST_OUTSIDE = 1_500_000


def thinned_plane(sample: Sample) -> Sample:
    """The sample's plane with at most ``MOST_OUTSIDE`` events outside the regions, which are made heavier to match."""
    plane = sample.in_the_plane
    inside = len(sample.weight)
    if len(plane.weight) <= inside + MOST_OUTSIDE:
        return plane
    kept = plane.take(np.arange(inside + MOST_OUTSIDE))
    years = plane.year.max() + 1
    total_before = np.bincount(plane.year[inside:], plane.weight[inside:], years)
    total_after = np.bincount(kept.year[inside:], kept.weight[inside:], years)
    factor_by_year = np.divide(total_before, total_after, out=np.ones_like(total_after), where=total_after > 0)
    outside_weight = kept.weight[inside:] * factor_by_year[kept.year[inside:]]
    return replace(kept, weight=np.concatenate([kept.weight[:inside], outside_weight]))


def without_unused_jets(sample: Sample) -> Sample:
    """The sample with its plane thinned. The events left out keep only their masses, which frees much memory."""
    whole = sample.plane
    thinned = thinned_plane(sample)
    if whole is None or thinned is whole:
        return sample
    masses = {name: whole.values[name] for name in whole.mass_names}
    no_jets = np.broadcast_to(np.nan, whole.jets.shape)
    unthinned = Sample(
        whole.file,
        whole.entry,
        whole.region,
        whole.weight,
        no_jets,
        masses,
        year=whole.year,
        mass_names=whole.mass_names,
    )
    in_regions = thinned.take(slice(len(sample.weight)))
    return replace(in_regions, plane=thinned, unthinned=unthinned)
