"""A dataset's sum of weights, held against its events, their weights and its ``Runs`` trees.

A skim may drop any events. So most tests are bounds that hold whichever were dropped: those that are left cannot be
more than were generated, and those that were dropped must be able to make up the rest of both sums.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from hh4b_coffea.ntuples.generated import Generated
from hh4b_coffea.sanity.datasets import ReadDataset
from hh4b_coffea.selection.events import SelectedFile
from hh4b_coffea.selection.weight_sums import WeightSums

_NOTABLE, _NOTABLE_IN_PART = 0.01, 0.2  # Errors of the sum: of whole files, and of files that are read in part.
_FEWEST_EVENTS = 30
# A skim changes the typical weight by less than these factors, if the weights are alike and if they are not.
_SKIM_OF_EVEN_WEIGHTS, _SKIM_OF_ANY_WEIGHTS = 2, 100
# A few events make the sum if its error is this large, and so many times that of equal weights or of any other event.
_NOISY_SUM, _TIMES_EQUAL_WEIGHTS, _TIMES_TYPICAL = 0.02, 4, 30
_USUAL_FACTORS = (0.1, 5.0)


def _exceeds(seen: WeightSums, total: float) -> bool:
    """Negative weights let a part of the events outweigh the whole, by chance."""
    chance = 5 * math.sqrt(seen.squares) if seen.has_negative else 0.0
    return seen.total > (1 + _NOTABLE) * total + chance


def _rest_is_impossible(seen: WeightSums, runs: Generated) -> bool:
    """Any n weights have (Σ w)² ≤ n Σ w², and so must those of the events that are not here."""
    missing = abs(runs.total - seen.total) - _NOTABLE * seen.absolute
    if runs.squares is not None and seen.squares > (1 + 2 * _NOTABLE) * runs.squares:
        return True
    if runs.events is None or missing <= 0:
        return False
    if runs.squares is None:
        return runs.events == seen.events
    return missing**2 > (runs.events - seen.events) * ((1 + 2 * _NOTABLE) * runs.squares - seen.squares)


def _has_other_weights(seen: WeightSums, runs: Generated) -> bool:
    if not runs.events or seen.events < _FEWEST_EVENTS or runs.total <= 0 or seen.total <= 0:
        return False
    ratios = [seen.total / seen.events / (runs.total / runs.events)]
    even = seen.spread < seen.typical / 2
    if runs.squares:
        ratios.append(math.sqrt(seen.squares / seen.events / (runs.squares / runs.events)))
    factor = _SKIM_OF_EVEN_WEIGHTS if even else _SKIM_OF_ANY_WEIGHTS
    return min(ratios) > factor or max(ratios) < 1 / factor


def _contradiction(file: SelectedFile) -> str | None:
    """Between a file's events and its own tree, in words that follow its name."""
    source, seen = file.source, file.weights
    if source.generated is None:
        return None
    runs = Generated.added(source.generated)
    if runs.events is not None and source.entries > (1 + _NOTABLE) * runs.events:
        return (
            f"holds {source.entries:,} events, but its Runs tree counts only {runs.events:,.0f}. Entries of that tree "
            "may have been lost in a merge, which makes every weight too large"
        )
    if not (source.layout and source.layout.generator_weight and seen.events):
        return None
    if _exceeds(seen, runs.total) or _rest_is_impossible(seen, runs) or _has_other_weights(seen, runs):
        counted = "" if runs.events is None else f" for {runs.events:,.0f} events"
        squares = (
            ("", "") if runs.squares is None else (f" (squares: {one:.3g})" for one in (seen.squares, runs.squares))
        )
        ours, theirs = squares
        return (
            f"has {seen.events:,} events whose {source.layout.generator_weight} adds up to {seen.total:.4g}{ours}, "
            f"which does not fit its Runs tree's genEventSumw of {runs.total:.4g}{theirs}{counted}. Either these are "
            "not the weights that were summed, or the tree lacks entries"
        )
    return None


class _RepeatedJobs(NamedTuple):
    """Entries of the trees that are there more than once: what the further copies add to the sum, and their files."""

    total: float
    files: list[SelectedFile]


def _could_be_chance(job: Generated, seen: WeightSums) -> bool:
    """Where every weight is +w or −w, two jobs of one size may well have the same sums."""
    if not (job.events and job.squares):
        return seen.is_uniform
    in_units_of_w = job.total / math.sqrt(job.squares / job.events)
    return abs(in_units_of_w - round(in_units_of_w)) < 1e-3


def _copies(files: list[SelectedFile]) -> _RepeatedJobs:
    places = defaultdict(list)
    for file in files:
        for job in filter(lambda job: job.total, file.source.generated or ()):
            places[job].append(file)
    seen, once = WeightSums.added([file.weights for file in files]), Generated.added(list(places))
    # It is no chance if the events are just those that one copy counts, or if the negative weights agree throughout.
    all_split = once.events == sum(file.source.entries for file in files)
    all_repeated = all(len(own) > 1 for own in places.values()) and seen.has_negative
    copied = {
        job: own
        for job, own in places.items()
        if len(own) > 1 and (all_split or all_repeated or not _could_be_chance(job, seen))
    }
    sharing = {file.source.path: file for own in copied.values() for file in own}
    return _RepeatedJobs(math.fsum(job.total * (len(own) - 1) for job, own in copied.items()), list(sharing.values()))


def _copied_trees(dataset: ReadDataset, runs: Generated) -> Iterator[str]:
    copies = _copies(dataset.files)
    if copies.total <= _NOTABLE * runs.total or _same_events(copies.files):  # Whole copies leave the yield right.
        return
    where, once = " and ".join(file.source.path for file in copies.files[:2]), runs.total - copies.total
    yield (
        f"{dataset.title} has the same entry of a Runs tree more than once, in {where}, as when jobs that split a "
        f"file each copy its tree. Every weight is then too small by a factor of {runs.total / once:.3g}. With each "
        f"entry once, genEventSumw is {once:.9g}: set {dataset.key}.sum_of_weights to that."
    )


def _same_events(files: list[SelectedFile]) -> bool:
    """Where every weight is +w or −w, other events may have the same sum, but hardly the same cutflow."""
    first, *others = files
    same_sums = all(math.isclose(one.weights.total, first.weights.total) for one in others)
    same_cutflows = bool(first.cutflow) and all(one.cutflow == first.cutflow for one in others)
    return bool(others) and same_sums and (same_cutflows or not first.weights.is_uniform)


def _given_sum(dataset: ReadDataset, given: float, seen: WeightSums, trees_are_sound: bool) -> Iterator[str]:
    sources, start = [file.source for file in dataset.files], f"{dataset.title} has a sum_of_weights of {given:.6g}"
    entries, generator = sum(one.entries_read for one in sources), all(dataset.generator_weights)
    if _exceeds(seen, given if generator else 1.5 * given):  # Other weights may hold scale factors.
        yield f"{start}, but the weights of its own events add up to {seen.total:.6g}. Every weight is too large."
    elif generator and given == entries and seen.events and not 0.9 < seen.total / seen.events < 1.1:
        yield f"{start}, which is its number of events. Their mean generator weight is {seen.total / seen.events:.3g}."
    elif generator and trees_are_sound and all(one.generated is not None for one in sources):
        shares = [one.entries_read / one.entries if one.entries else 1.0 for one in sources]
        total = sum(
            share * job.total for share, one in zip(shares, sources, strict=True) for job in one.generated or ()
        )
        tolerance = _NOTABLE if min(shares) == 1 else _NOTABLE_IN_PART
        if not any(
            math.isclose(given, one, rel_tol=tolerance) for one in (total, total - _copies(dataset.files).total)
        ):
            yield (
                f"{start}, but the Runs trees of its files give {total:.6g}. The sum must be of just the files that "
                "are read, before any skim. The config's value is used."
            )


def _outliers(dataset: ReadDataset, runs: Generated, seen: WeightSums) -> Iterator[str]:
    total, events = dataset.keys.sum_of_weights or runs.total, runs.events or seen.events
    if total <= 0 or seen.events < _FEWEST_EVENTS or not all(dataset.generator_weights):
        return
    error = math.sqrt(max(runs.squares or 0, seen.squares)) / total
    of_the_rest = (seen.absolute - seen.largest) / (seen.events - 1)
    if seen.largest > max(_NOISY_SUM * total, _TIMES_TYPICAL * of_the_rest):
        share = f"one event has a generator weight of {seen.largest:.3g}, in a sum of {total:.4g}"
    elif error > max(_NOISY_SUM, _TIMES_EQUAL_WEIGHTS / math.sqrt(events)):
        share = f"its {events:,.0f} generator weights count as only {error**-2:.3g} equal ones"
    else:
        return
    yield (
        f"A few events make the sum of weights of {dataset.title}: {share}. Its normalisation is uncertain by "
        f"{error:.0%}, which the fit leaves out. Remove the outliers, from the events and from the sum."
    )


def sum_warnings(dataset: ReadDataset) -> Iterator[str]:
    if not dataset.keys.cross_section:
        return
    files, given = dataset.files, dataset.keys.sum_of_weights
    seen = WeightSums.added([file.weights for file in files])
    runs = Generated.added([job for file in files for job in file.source.generated or ()])
    faults = {file.source.path: fault for file in files if (fault := _contradiction(file))}
    if given:
        doubts = list(_given_sum(dataset, given, seen, trees_are_sound=not faults))
    elif faults:
        (path, fault), others = next(iter(faults.items())), len(faults) - 1
        more = f" {others} more file(s) are amiss." if others else ""
        doubts = [f"{dataset.title}: {path} {fault}.{more} Mend the files, or set {dataset.key}.sum_of_weights."]
    else:
        doubts = list(_copied_trees(dataset, runs))
    yield from doubts or _outliers(dataset, Generated(0, None, None) if given else runs, seen)
    if seen.passing and not _USUAL_FACTORS[0] < (factor := seen.scaled / seen.passing) < _USUAL_FACTORS[1]:
        yield (
            f"Beside the generator's, the weight branches of {dataset.title} multiply it by {factor:.3g} on average. "
            "If one of them already holds a cross-section or a luminosity, that counts twice."
        )
