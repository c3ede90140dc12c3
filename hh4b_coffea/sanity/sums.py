"""A dataset's sum of weights, held against its events, their weights and its ``Runs`` trees.

Throughout, ``seen`` are the sums of the events that were read, and ``runs`` those that the trees give for all that were
generated. A skim may drop any events. So most tests are bounds that hold whichever were dropped: those that are left
cannot be more than were generated, and those that were dropped must be able to make up the rest of both sums.
"""

import math
from collections.abc import Iterator

from hh4b_coffea.ntuples.generated import Generated
from hh4b_coffea.sanity.datasets import FEWEST_EVENTS, ReadDataset
from hh4b_coffea.sanity.repeated_jobs import RepeatedJobs
from hh4b_coffea.selection.selected_file import SelectedFile
from hh4b_coffea.selection.weight_sums import WeightSums

# The relative error of a sum that is worth a warning: of whole files, and of files that are read in part.
_NOTABLE = 0.01
_NOTABLE_IN_PART = 0.2
# A skim changes the typical weight by less than these factors, if the weights are alike and if they are not.
_SKIM_OF_EVEN_WEIGHTS = 2
_SKIM_OF_ANY_WEIGHTS = 100
# A few events make the sum if its error is this large, and so many times that of equal weights or of any other event.
_NOISY_SUM = 0.02
_TIMES_EQUAL_WEIGHTS = 4
_TIMES_TYPICAL = 30
# The mean product of a simulation's scale factors lies between these.
_LEAST_USUAL_FACTOR = 0.1
_LARGEST_USUAL_FACTOR = 5.0


def sum_warnings(dataset: ReadDataset) -> Iterator[str]:
    """The warnings about the normalisation of a dataset that has a cross-section."""
    if not dataset.settings.cross_section:
        return
    seen = WeightSums.added([file.weights for file in dataset.files])
    contradictions = _contradictions(dataset.files)
    given = dataset.settings.sum_of_weights
    if given:
        warning = _given_sum_against_events(dataset, given, seen)
        if not warning and not contradictions:
            warning = _given_sum_against_trees(dataset, given)
        warning = warning or _outliers(dataset, Generated(given, None, None), seen)
    else:
        runs = Generated.added([job for source in dataset.sources for job in source.generated or ()])
        warning = (
            _faulty_trees(dataset, contradictions) or _copied_trees(dataset, runs) or _outliers(dataset, runs, seen)
        )
    if warning:
        yield warning
    yield from _unusual_scale_factors(dataset, seen)


def _contradictions(files: list[SelectedFile]) -> dict[str, str]:
    """By path, for each file whose events contradict its own tree, words that follow its name."""
    contradictions = {}
    for file in files:
        words = _contradiction(file)
        if words:
            contradictions[file.source.path] = words
    return contradictions


def _contradiction(file: SelectedFile) -> str | None:
    source = file.source
    if source.generated is None:
        return None
    runs = Generated.added(source.generated)
    if runs.events is not None and source.entries > (1 + _NOTABLE) * runs.events:
        return (
            f"holds {source.entries:,} events, but its Runs tree counts only {runs.events:,.0f}. Entries of that tree "
            "may have been lost in a merge, which makes every weight too large"
        )
    seen = file.weights
    if not (source.layout and source.layout.generator_weight and seen.events):
        return None
    if not (_exceeds(seen, runs.total) or _rest_is_impossible(seen, runs) or _has_other_weights(seen, runs)):
        return None
    of_the_events = f"{seen.total:.4g}"
    of_the_tree = f"{runs.total:.4g}"
    if runs.squares is not None:
        of_the_events += f" (squares: {seen.squares:.3g})"
        of_the_tree += f" (squares: {runs.squares:.3g})"
    if runs.events is not None:
        of_the_tree += f" for {runs.events:,.0f} events"
    return (
        f"has {seen.events:,} events whose {source.layout.generator_weight} adds up to {of_the_events}, which does "
        f"not fit its Runs tree's genEventSumw of {of_the_tree}. Either these are not the weights that were summed, "
        "or the tree lacks entries"
    )


def _exceeds(seen: WeightSums, total: float) -> bool:
    """Whether the events surely outweigh the total. With negative weights, a part may outweigh the whole by chance."""
    chance = 5 * math.sqrt(seen.squares) if seen.has_negative else 0.0
    return seen.total > (1 + _NOTABLE) * total + chance


def _rest_is_impossible(seen: WeightSums, runs: Generated) -> bool:
    """Whether no dropped events could make up the rest of the sums: any n weights have (Σ w)² ≤ n Σ w²."""
    squares_left = None if runs.squares is None else (1 + 2 * _NOTABLE) * runs.squares - seen.squares
    if squares_left is not None and squares_left < 0:
        return True
    missing = abs(runs.total - seen.total) - _NOTABLE * seen.absolute
    if runs.events is None or missing <= 0:
        return False
    dropped = runs.events - seen.events
    if squares_left is None:
        return dropped == 0
    return missing**2 > dropped * squares_left


def _has_other_weights(seen: WeightSums, runs: Generated) -> bool:
    """Whether the mean and the RMS of the weights both differ from the tree's by more than a skim could explain."""
    if not runs.events or seen.events < FEWEST_EVENTS or runs.total <= 0 or seen.total <= 0:
        return False
    ratios = [seen.total / seen.events / (runs.total / runs.events)]
    if runs.squares:
        ratios.append(math.sqrt(seen.squares / seen.events / (runs.squares / runs.events)))
    are_even = seen.spread < seen.typical / 2
    factor = _SKIM_OF_EVEN_WEIGHTS if are_even else _SKIM_OF_ANY_WEIGHTS
    return min(ratios) > factor or max(ratios) < 1 / factor


def _faulty_trees(dataset: ReadDataset, contradictions: dict[str, str]) -> str | None:
    if not contradictions:
        return None
    path, *other_paths = contradictions
    more = f" {len(other_paths)} more file(s) are amiss." if other_paths else ""
    return f"{dataset.title}: {path} {contradictions[path]}.{more} Mend the files, or set {dataset.key}.sum_of_weights."


def _copied_trees(dataset: ReadDataset, runs: Generated) -> str | None:
    repeated = RepeatedJobs.among(dataset.files)
    if repeated.surplus <= _NOTABLE * runs.total or repeated.are_whole_copies:  # Whole copies leave the yield right.
        return None
    where = " and ".join(file.source.path for file in repeated.files[:2])
    once = runs.total - repeated.surplus
    return (
        f"{dataset.title} has the same entry of a Runs tree more than once, in {where}, as when jobs that split a "
        f"file each copy its tree. Every weight is then too small by a factor of {runs.total / once:.3g}. With each "
        f"entry once, genEventSumw is {once:.9g}: set {dataset.key}.sum_of_weights to that."
    )


def _has_the_sum(dataset: ReadDataset, given: float) -> str:
    return f"{dataset.title} has a sum_of_weights of {given:.6g}"


def _given_sum_against_events(dataset: ReadDataset, given: float, seen: WeightSums) -> str | None:
    start = _has_the_sum(dataset, given)
    most = given if dataset.has_generator_weights else 1.5 * given  # Other weights may hold scale factors.
    if _exceeds(seen, most):
        return f"{start}, but the weights of its own events add up to {seen.total:.6g}. Every weight is too large."
    entries = sum(source.entries_read for source in dataset.sources)
    if dataset.has_generator_weights and given == entries and seen.events:
        mean = seen.total / seen.events
        if not 0.9 < mean < 1.1:
            return f"{start}, which is its number of events. Their mean generator weight is {mean:.3g}."
    return None


def _given_sum_against_trees(dataset: ReadDataset, given: float) -> str | None:
    sources = dataset.sources
    if not dataset.has_generator_weights or any(source.generated is None for source in sources):
        return None
    shares_read = [source.entries_read / source.entries if source.entries else 1.0 for source in sources]
    terms = []
    for source, share in zip(sources, shares_read, strict=True):
        terms += [share * job.total for job in source.generated or ()]
    total = sum(terms)
    each_job_once = total - RepeatedJobs.among(dataset.files).surplus
    tolerance = _NOTABLE if min(shares_read) == 1 else _NOTABLE_IN_PART
    if math.isclose(given, total, rel_tol=tolerance) or math.isclose(given, each_job_once, rel_tol=tolerance):
        return None
    return (
        f"{_has_the_sum(dataset, given)}, but the Runs trees of its files give {total:.6g}. The sum must be of just "
        "the files that are read, before any skim. The config's value is used."
    )


def _outliers(dataset: ReadDataset, runs: Generated, seen: WeightSums) -> str | None:
    """A warning if a few large weights make the sum, which is then uncertain."""
    if runs.total <= 0 or seen.events < FEWEST_EVENTS or not dataset.has_generator_weights:
        return None
    events = runs.events or seen.events
    error = math.sqrt(max(runs.squares or 0, seen.squares)) / runs.total
    typical_of_the_rest = (seen.absolute - seen.largest) / (seen.events - 1)
    if seen.largest > max(_NOISY_SUM * runs.total, _TIMES_TYPICAL * typical_of_the_rest):
        evidence = f"one event has a generator weight of {seen.largest:.3g}, in a sum of {runs.total:.4g}"
    elif error > max(_NOISY_SUM, _TIMES_EQUAL_WEIGHTS / math.sqrt(events)):
        evidence = f"its {events:,.0f} generator weights count as only {error**-2:.3g} equal ones"
    else:
        return None
    return (
        f"A few events make the sum of weights of {dataset.title}: {evidence}. Its normalisation is uncertain by "
        f"{error:.0%}, which the fit leaves out. Remove the outliers, from the events and from the sum."
    )


def _unusual_scale_factors(dataset: ReadDataset, seen: WeightSums) -> Iterator[str]:
    if not seen.passing:
        return
    factor = seen.scaled / seen.passing
    if not _LEAST_USUAL_FACTOR < factor < _LARGEST_USUAL_FACTOR:
        yield (
            f"Beside the generator's, the weight branches of {dataset.title} multiply it by {factor:.3g} on average. "
            "If one of them already holds a cross-section or a luminosity, that counts twice."
        )
