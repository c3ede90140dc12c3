"""What each systematic does to each process, and whether that can be what was meant."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.systematics import MULTIJET, Systematic
from hh4b_coffea.config.years import titled
from hh4b_coffea.selection.sample import Sample, Varied
from hh4b_coffea.selection.varying import in_its_categories, varied_multijet, with_factors

# A systematic usually changes a yield by a factor between these.
_LEAST_USUAL_FACTOR = 0.5
_LARGEST_USUAL_FACTOR = 2.0
_EMPTIED = 0.02  # A factor that leaves next to nothing.
_FEWEST_EVENTS = 10  # To judge a systematic by.
_NOTABLE_SHIFT = 0.005  # Of one event's weight or pT.
_USUAL_PT_SHIFT = 0.15


class YieldChange(NamedTuple):
    """The factors by which a systematic moves the four-tag ``events`` of a process in one year's SR."""

    systematic: str
    process: str
    year: str
    down: float
    up: float
    events: int

    @property
    def in_words(self) -> str:
        """Both changes, in per cent."""
        return f"{self.down - 1:+.1%} down, {self.up - 1:+.1%} up".replace("-", "−")


def yield_changes(
    samples: dict[str, Sample], config: Config, multijet_weight: FloatArray | None = None
) -> dict[str, list[YieldChange]]:
    """What each systematic does to each of its processes in each year, before the fit's largest factor limits it.

    Without a model's weight, the multijet is the three-tag data as they are.
    """
    samples = with_factors(samples, config)
    three_tag = samples["three_tag"]
    multijet = three_tag if multijet_weight is None else replace(three_tag, weight=multijet_weight)
    samples[MULTIJET] = varied_multijet(multijet, config)
    changes = {}
    for key, systematic in config.systematics.items():
        processes = [MULTIJET] if systematic.moves_multijet else []
        processes += [name for name, role in config.roles.items() if systematic.applies_to(role)]
        changes[key] = [change for name in processes for change in _changes_by_year(key, name, samples[name], config)]
    return changes


def systematic_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    """For each systematic, a warning of its gravest problem, and one of any branch that it should move too."""
    for key, changes in yield_changes(samples, config).items():
        problem = _gravest_problem(key, samples, changes, config)
        if problem:
            yield f"The systematic {key} {problem}."
        yield from _unmoved_branches(key, config, samples["three_tag"].plugin_variables)


def _changes_by_year(key: str, process: str, sample: Sample, config: Config) -> Iterator[YieldChange]:
    systematic = config.systematics[key]

    def by_year(events: Sample, weight: FloatArray | float) -> FloatArray:
        inside = in_its_categories(systematic, events, config)
        return np.bincount(events.year, weight * inside, len(config.year_names)).astype(float)

    counts = by_year(sample, 1.0).astype(int).tolist()
    nominal = by_year(sample, sample.weight)
    varied = np.array([by_year(variation, variation.weight) for variation in sample.varied.get(key, ())])
    for number, year in enumerate(config.year_names):
        if rate := systematic.rate_for(year):
            yield YieldChange(key, process, year, *rate, counts[number])
        elif key in sample.varied and systematic.applies_in(year) and nominal[number] > 0:
            up, down = systematic.sides(varied[:, number] / nominal[number]).tolist()
            yield YieldChange(key, process, year, down, up, counts[number])


def _gravest_problem(key: str, samples: dict[str, Sample], changes: list[YieldChange], config: Config) -> str | None:
    """What is most wrong with a systematic, in words that follow its name."""
    systematic = config.systematics[key]
    for change in changes:
        problem = _size_problem(change, systematic)
        if problem:
            return problem
    if systematic.rate:
        return _one_sided_rate(changes)
    if not (systematic.weight or systematic.jet_pt):
        does_nothing = changes and all(
            np.allclose([change.down, change.up], 1, rtol=1e-12, atol=0) for change in changes
        )
        return "changes no yield at all" if does_nothing else None

    years = [number for number, year in enumerate(config.year_names) if systematic.applies_in(year)]
    processes = dict.fromkeys(change.process for change in changes)
    all_sides: list[FloatArray] = []
    for process in processes:
        shifts = _event_shifts(samples[process], samples[process].varied[key], systematic, years)
        problem = _sides_problem(shifts, process, systematic)
        if problem:
            return problem
        all_sides += [shifts.up, shifts.down]
    has_events = any(side.size for side in all_sides)
    if has_events and not any(side.any() for side in all_sides):
        return "changes no event: both its sides equal the nominal"
    return None


def _size_problem(change: YieldChange, systematic: Systematic) -> str | None:
    if (systematic.jet_pt or systematic.files) and change.events < _FEWEST_EVENTS:
        return None
    low, high = sorted((change.down, change.up))
    if low >= _LEAST_USUAL_FACTOR and high < _LARGEST_USUAL_FACTOR:
        return None
    if systematic.rate:
        advice = "A rate is given as factors, not as fractions or per cent: −23% and +6% are [0.77, 1.06]"
    elif systematic.weight:
        advice = "Its branches must be factors, such as 1.05, or else whole weights with a nominal to divide by"
    elif systematic.weight_list:
        advice = "Its list must hold factors on the weight, such as 1.05, and not whole weights"
    elif systematic.factor:
        advice = "Its up and down are factors, such as 1.05"
    elif systematic.files:
        advice = "Its files are normalised as the sample's are: check their weights, or give them a scale"
    else:
        advice = "Its branches must hold each jet's whole varied pT, in the unit of the nominal one"
    where = titled(change.process, change.year)
    if low < _EMPTIED and not systematic.rate:
        return f"leaves next to no event of {where} in the SR ({change.in_words}). {advice}"
    return f"changes the yield of {where} far more than is usual: {change.in_words}. {advice}"


def _one_sided_rate(changes: list[YieldChange]) -> str | None:
    for change in changes:
        if (change.up - 1) * (change.down - 1) > 0:
            return f"has both factors on one side of 1: {change.in_words}. A pair is [down, up], such as [0.77, 1.06]"
    return None


class _EventShifts(NamedTuple):
    """The relative change that each side makes in each event's weight, or in the Σ pT of its candidates."""

    up: FloatArray
    down: FloatArray


def _event_shifts(sample: Sample, varied: Varied, systematic: Systematic, years: list[int]) -> _EventShifts:
    up, down = varied
    applies = np.isin(sample.year, years) & (sample.weight != 0)
    if systematic.weight:
        weight = sample.weight[applies]
        return _EventShifts(up.weight[applies] / weight - 1, down.weight[applies] / weight - 1)

    # A varied pT selects other events, so only those can be compared that all three samples have.
    nominal = sample.take(applies)
    in_all = np.intersect1d(np.intersect1d(nominal.identity, up.identity), down.identity)

    def sum_of_pt(events: Sample) -> FloatArray:
        _, rows, _ = np.intersect1d(events.identity, in_all, return_indices=True)
        return events.jets[rows, :, 0].sum(axis=1)

    pt = sum_of_pt(nominal)
    return _EventShifts(sum_of_pt(up) / pt - 1, sum_of_pt(down) / pt - 1)


def _sides_problem(shifts: _EventShifts, process: str, systematic: Systematic) -> str | None:
    """What is wrong with the two sides, judged event by event."""
    branches = systematic.weight or systematic.jet_pt
    if len(shifts.up) < _FEWEST_EVENTS or branches is None:
        return None
    if systematic.jet_pt:
        typical_shift = np.median(np.abs(shifts), axis=1).max()
        if typical_shift > _USUAL_PT_SHIFT:
            return f"moves the jets' pT in {process} by {typical_shift:.0%}, which is far more than is usual"
    if branches.up == branches.down or not _lie_about_another_nominal(shifts):
        return None
    if not systematic.weight:
        advice = "Check that they vary the pT that input.branches.pt names"
    elif systematic.weight.nominal:
        advice = "Check its nominal"
    else:
        advice = "If they vary a scale factor, name that as its nominal"
    return f"has two sides that do not lie about the nominal, in most events of {process}. {advice}"


def _lie_about_another_nominal(shifts: _EventShifts) -> bool:
    """Whether the sides were made about another nominal than ours. For most events they then lie on one side of it."""
    up, down = shifts
    go_the_same_way = (up * down > 0) & (np.minimum(np.abs(up), np.abs(down)) > _NOTABLE_SHIFT)
    if go_the_same_way.mean() > 0.5:
        return True
    are_off_centre = np.median(np.abs(up + down)) > max(np.median(np.abs(up - down)) / 2, 4 * _NOTABLE_SHIFT)
    # From event to event, true sides move oppositely. Two that hold the same scale factor move together.
    move_together = np.var(up + down) > 2 * np.var(up - down) + _NOTABLE_SHIFT**2
    return bool(are_off_centre and move_together)


def _unmoved_branches(key: str, config: Config, plugin_variables: tuple[str, ...]) -> Iterator[str]:
    """A warning if a systematic of the jets' pT leaves a branch as it is that the analysis uses."""
    jet_pt = config.systematics[key].jet_pt
    if not jet_pt:
        return
    used = [config.fit.variable, *config.variables_or_branches]
    from_branches = [name for name in used if name in config.extra_branches and name not in plugin_variables]
    branches = dict.fromkeys(config.extra_branches[name] for name in from_branches)
    unmoved = [branch for branch in branches if branch not in jet_pt.branches]
    if unmoved:
        yield (
            f"The systematic {key} cannot move the branch {' or '.join(unmoved)}, which the analysis uses, and so may "
            f"be understated. Name the varied copies in systematics.{key}.jet_pt.branches; for a branch that does not "
            "depend on the jets' pT, give its own name as both up and down."
        )
