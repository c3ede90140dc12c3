"""What each systematic does to each process, and whether that can be what was meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.config.years import titled
from hh4b_coffea.selection.sample import Sample, Varied

_EMPTIED, _USUAL_FACTORS = 0.02, (0.5, 2.0)
_FEWEST_EVENTS, _NOTABLE, _USUAL_PT_SHIFT = 10, 0.005, 0.15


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
        return f"{self.down - 1:+.1%} down, {self.up - 1:+.1%} up".replace("-", "−")


def _yield(sample: Sample, year: int) -> float:
    return float(sample.weight[sample.in_sr & (sample.year == year)].sum())


def yield_changes(samples: dict[str, Sample], config: Config) -> Iterator[YieldChange]:
    """Before any is held to the fit's largest factor."""
    for key, systematic in config.systematics.items():
        for name in (name for name, role in config.roles.items() if systematic.applies_to(role)):
            sample = samples[name]
            for number, year in enumerate(config.year_names):
                events, nominal = int((sample.in_sr & (sample.year == number)).sum()), _yield(sample, number)
                if rate := systematic.rate_for(year):
                    yield YieldChange(key, name, year, *rate, events)
                elif key in sample.varied and systematic.applies_in(year) and nominal > 0:
                    up, down = (_yield(side, number) / nominal for side in sample.varied[key])
                    yield YieldChange(key, name, year, down, up, events)


def _size_problem(change: YieldChange, systematic: Systematic) -> str | None:
    low, high = sorted((change.down, change.up))
    if systematic.jet_pt and change.events < _FEWEST_EVENTS:
        return None
    if _USUAL_FACTORS[0] <= low and high < _USUAL_FACTORS[1]:
        return None
    if systematic.rate:
        advice = "A rate is given as factors, not as fractions or per cent: −23% and +6% are [0.77, 1.06]"
    elif systematic.weight:
        advice = "Its branches must be factors, such as 1.05, or else whole weights with a nominal to divide by"
    else:
        advice = "Its branches must hold each jet's whole varied pT, in the unit of the nominal one"
    where = titled(change.process, change.year)
    if low < _EMPTIED and not systematic.rate:
        return f"leaves next to no event of {where} in the SR ({change.in_words}). {advice}"
    return f"changes the yield of {where} far more than is usual: {change.in_words}. {advice}"


def _event_factors(sample: Sample, varied: Varied, systematic: Systematic, years: list[int]) -> FloatArray:
    """(2, events): what the two sides do to each event's weight, or to its candidates' Σ pT."""
    applies = np.isin(sample.year, years) & (sample.weight != 0)
    if systematic.weight:
        return np.array([side.weight[applies] / sample.weight[applies] for side in varied])
    nominal = sample.take(applies)
    labels = [one.identity for one in (nominal, *varied)]
    in_all = np.intersect1d(np.intersect1d(labels[0], labels[1]), labels[2])
    places = (np.intersect1d(own, in_all, return_indices=True)[1] for own in labels)
    sums = [one.jets[rows, :, 0].sum(axis=1) for one, rows in zip((nominal, *varied), places, strict=True)]
    return np.array(sums[1:]) / sums[0]


def _sides_problem(factors: FloatArray, process: str, systematic: Systematic) -> str | None:
    """Two sides that were made about another nominal lie, for most events, on the same side of ours."""
    up, down = factors - 1
    branches = systematic.weight or systematic.jet_pt
    if len(up) < _FEWEST_EVENTS or branches is None:
        return None
    if systematic.jet_pt and (shift := np.median(np.abs([up, down]), axis=1).max()) > _USUAL_PT_SHIFT:
        return f"moves the jets' pT in {process} by {shift:.0%}, which is far more than is usual"
    same_way = (up * down > 0) & (np.minimum(np.abs(up), np.abs(down)) > _NOTABLE)
    off_centre = np.median(np.abs(up + down)) > max(np.median(np.abs(up - down)) / 2, 4 * _NOTABLE)
    unnamed = bool(systematic.weight and not systematic.weight.nominal)
    if branches.up == branches.down or not (same_way.mean() > 0.5 or (off_centre and _both_move(up, down))):
        return None
    if systematic.jet_pt:
        advice = "Check that they vary the pT that input.branches.pt names"
    else:
        advice = "If they vary a scale factor, name that as its nominal" if unnamed else "Check its nominal"
    return f"has two sides that do not lie about the nominal, in most events of {process}. {advice}"


def _both_move(up: FloatArray, down: FloatArray) -> bool:
    """Together, from event to event, as they do if both hold the same scale factor. True sides move oppositely."""
    return bool(np.var(up + down) > 2 * np.var(up - down) + _NOTABLE**2)


def _problems(key: str, samples: dict[str, Sample], changes: list[YieldChange], config: Config) -> Iterator[str | None]:
    """The gravest first."""
    systematic = config.systematics[key]
    yield from (_size_problem(change, systematic) for change in changes)
    for change in changes if systematic.rate else ():
        if (change.up - 1) * (change.down - 1) > 0:
            yield f"has both factors on one side of 1: {change.in_words}. A pair is [down, up], such as [0.77, 1.06]"
    years = [number for number, year in enumerate(config.year_names) if systematic.applies_in(year)]
    varied = [name for name in dict.fromkeys(change.process for change in changes) if key in samples[name].varied]
    factors = {name: _event_factors(samples[name], samples[name].varied[key], systematic, years) for name in varied}
    yield from (_sides_problem(own, name, systematic) for name, own in factors.items())
    if any(own.size for own in factors.values()) and all((own == 1).all() for own in factors.values()):
        yield "changes no event: both its sides equal the nominal"


def _unmoved(key: str, config: Config, own_variables: tuple[str, ...]) -> Iterator[str]:
    jet_pt, used = config.systematics[key].jet_pt, [config.fit.variable, *config.variables_or_branches]
    used = [name for name in used if name not in own_variables]
    branches = dict.fromkeys(config.extra_branches[name] for name in used if name in config.extra_branches)
    if jet_pt and (left := [name for name in branches if name not in jet_pt.branches]):
        yield (
            f"The systematic {key} cannot move the branch {' or '.join(left)}, which the analysis uses, and so may be "
            f"understated. Name the varied copies in systematics.{key}.jet_pt.branches; for a branch that does not "
            "depend on the jets' pT, give its own name as both up and down."
        )


def systematic_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    changes = list(yield_changes(samples, config))
    for key in config.systematics:
        own = [change for change in changes if change.systematic == key]
        if problem := next(filter(None, _problems(key, samples, own, config)), None):
            yield f"The systematic {key} {problem}."
        yield from _unmoved(key, config, samples["three_tag"].own_variables)
