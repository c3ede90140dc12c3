"""Of a very large sample, only so many events outside the SR and the CR are used. They come in the order of a hash."""

from dataclasses import replace

import numpy as np

from hh4b_coffea.selection.sample import Sample

MOST_OUTSIDE = 1_500_000


def thinned_plane(sample: Sample) -> Sample:
    """The events outside the regions are made heavier to match."""
    plane, inside = sample.in_the_plane, len(sample.weight)
    if len(plane.weight) <= inside + MOST_OUTSIDE:
        return plane
    kept = plane.take(np.arange(inside + MOST_OUTSIDE))
    before, after = (np.bincount(one.year[inside:], one.weight[inside:], plane.year.max() + 1) for one in (plane, kept))
    heavier = np.divide(before, after, out=np.ones_like(after), where=after > 0)[kept.year[inside:]]
    return replace(kept, weight=np.concatenate([kept.weight[:inside], kept.weight[inside:] * heavier]))


def without_unused_jets(sample: Sample) -> Sample:
    """The events that the thinning leaves out keep only their dijet masses, which frees most of their memory."""
    whole, plane = sample.plane, thinned_plane(sample)
    if whole is None or plane is whole:
        return sample
    masses = {name: whole.values[name] for name in ("m_lead", "m_subl")}
    no_jets = np.broadcast_to(np.nan, whole.jets.shape)
    unthinned = Sample(whole.file, whole.entry, whole.region, whole.weight, no_jets, masses, year=whole.year)
    return replace(plane.take(slice(len(sample.weight))), plane=plane, unthinned=unthinned)
