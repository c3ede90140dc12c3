"""``hh4b check``: what a few events say of a run. That is whether it can finish, its steps, and its rough cost."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from hh4b_coffea.analysis.fit.search import require_channels
from hh4b_coffea.analysis.modelling import checked_signal_split
from hh4b_coffea.analysis.multijet.overlap import require_overlap_in_each
from hh4b_coffea.analysis.processes import simulated
from hh4b_coffea.analysis.subtraction.shares import yield_in
from hh4b_coffea.analysis.validation.placement import check_centres, validation_splits
from hh4b_coffea.background.networks.classes import Classes
from hh4b_coffea.config.roles import DATA_CATEGORIES
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import Inputs
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.preflight.forecast import Size, expected_sizes, forecast, memory_warning
from hh4b_coffea.sanity.inputs import sanity_warnings
from hh4b_coffea.sanity.plugin_columns import unread_columns
from hh4b_coffea.sanity.systematics import YieldChange, yield_changes
from hh4b_coffea.sanity.tag_counts import luminosity_lines, trigger_lines
from hh4b_coffea.selection.regions import CR
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.trial import Trial, try_selection
from hh4b_coffea.work.machine import available_gigabytes
from hh4b_coffea.work.progress import duration
from hh4b_coffea.work.resources import Resources

_FEWEST_TO_COMPARE = 10  # Events of the data.
_MOST_LINES_OF_SYSTEMATICS = 60
_LARGEST_SHOWN = 15


def require_enough_events(samples: dict[str, Sample], config: Config) -> None:
    """Raise the ``UserError`` that a run on these samples would, but train nothing."""
    split = checked_signal_split(samples, config, None, Resources())
    require_channels(samples, config)
    if config.validates:
        validation_splits(split.plane, config)


def _largest_change(changes: list[YieldChange]) -> float:
    return max((abs(factor - 1) for change in changes for factor in (change.down, change.up)), default=0.0)


def _systematics_lines(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    """Each systematic's effect on each process and year. If those are many: that of the largest, where it is so."""
    by_key = {key: changes for key, changes in yield_changes(samples, config).items() if changes}
    if sum(1 + len(changes) for changes in by_key.values()) <= _MOST_LINES_OF_SYSTEMATICS:
        for key, changes in by_key.items():
            yield f"Effect of {key} on the SR's yield, in the events tried:"
            yield from (f"  {titled(change.process, change.year)}: {change.in_words}" for change in changes)
        return
    largest_first = sorted(by_key.values(), key=_largest_change, reverse=True)
    yield f"The largest effects of the {len(by_key)} systematics on the SR's yield, in the events tried:"
    for changes in largest_first[:_LARGEST_SHOWN]:
        change = max(changes, key=lambda change: _largest_change([change]))
        yield f"  {change.systematic}, on {titled(change.process, change.year)}: {change.in_words}"
    if others := largest_first[_LARGEST_SHOWN:]:
        yield f"  the other {len(others)}: at most {_largest_change(others[0]):.1%}. A run's report has them all"


def _empty_region_warnings(trial: Trial, config: Config) -> Iterator[str]:
    """For each region that a run needs events in, and that none of those tried is in."""
    three_tag = trial.shares["three_tag"]
    needed = [
        ("three_tag", "SR", three_tag.sr),
        ("three_tag", "CR", three_tag.cr),
        ("four_tag", "CR", trial.shares["four_tag"].cr),
        *((signal, "SR", trial.shares[signal].sr) for signal in config.signal_samples),
    ]
    for category, region, share in needed:
        if not share:
            yield f"Warning: no {category} event tried is in the {region}. A run stops if none at all is."


def _require_room_for_multijet(trial: Trial, config: Config) -> None:
    """Refuse simulated backgrounds that exceed the data by more than the luck of the events tried could explain.

    The message has one digit, since while blind the number of entries tried depends on the hidden ones.
    """
    whole = {name: sample.times(trial.whole_over_tried[sample.file]) for name, sample in trial.samples.items()}
    backgrounds = simulated("background", whole, config)
    for (year, year_name), category in product(enumerate(config.year_names), ("three_tag", "four_tag")):
        data = whole[category]
        tried = np.count_nonzero(data.in_cr & (data.year == year))
        if not backgrounds or tried < _FEWEST_TO_COMPARE:
            continue
        yields = {process.name: yield_in(getattr(process, category), year, CR) for process in backgrounds}
        ratio = sum(yields.values()) / yield_in(data, year, CR)
        if ratio > 1 + 3 / np.sqrt(tried):
            largest = max(yields, key=lambda name: yields[name])
            raise UserError(
                f"{titled(largest, year_name)} makes the simulated backgrounds about {float(f'{ratio:.1g}'):g} times "
                f"the {category} data in the CR. Check its cross_section, in fb, and the luminosity"
            )


def _require_stand_ins(samples: dict[str, Sample], config: Config) -> None:
    """Refuse a variable that cannot be modelled. That test allows for having few events."""
    three_tag, four_tag = (
        samples[category].events(samples[category].in_cr, config.modelled_variables) for category in DATA_CATEGORIES
    )
    if three_tag.total > 0 and four_tag.total > 0:
        require_overlap_in_each(Classes.of([three_tag], [four_tag]), config)


def _empty_channel_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    try:
        require_channels(samples, config)
    except UserError as error:
        yield f"Warning: {error}, in the events tried. A run stops if it has none at all."


def _absorption_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    """For each signal that seems to have been skimmed to four tags."""
    for signal in simulated("signal", samples, config):
        if signal.four_tag.cutflow["tagged"] and not signal.three_tag.cutflow["tagged"]:
            yield (
                f"Warning: no event of {signal.name} that was tried has three tags. Without such events its limit "
                "cannot allow for all that the background model absorbs, and is too strong."
            )


def _at_radius(radius: float, config: Config) -> str:
    return "" if config.table else f", at R = {radius:g}"


def _coupling_step(config: Config, three_tag: Size) -> str:
    years = len(config.year_names)
    control = max(round(three_tag.cr / years), 1)
    target = max(round(three_tag.sr / years), 1)
    batches = config.method_settings.batches_for(control, target)
    if batches == 1:
        how = "exact"
    elif config.transport.batches:
        how = f"in {batches} batches"
    else:
        how = f"in about {batches} batches"
    step = f"the coupling{_at_radius(config.transport.radius, config)}, {how}"
    return f"{step}, after reweighting" if config.reweights else step


def _method_steps(config: Config, three_tag: Size) -> Iterator[str]:
    if config.uses_classifier:
        yield f"the FvT classifier, in {config.network.folds} folds"
    if config.uses_transport:
        yield _coupling_step(config, three_tag)
    if config.uses_neighbours:
        sharing = "debiased" if config.knn.debias else "shared as in the paper"
        yield f"the {config.knn.k} nearest events{_at_radius(config.knn.radius, config)}, {sharing}"
    yield f"weights for {', '.join(config.methods)}, with {config.uncertainty.replicas} bootstrap replicas"
    if config.validates:
        yield "the same in the validation regions, and a closure test next to the SR"
    if config.closure:
        yield "closure against the truth, in the SR" if config.has("truth") else "closure in the CR"


def _fit_steps(config: Config) -> Iterator[str]:
    signals = first_few(list(config.signal_samples))
    yield "how much of each simulated process the models absorb"
    yield f"the SvB classifier, and workspaces and limits in bins of {config.fit.variable}, for {signals}"
    if config.fitted_together:
        yield f"{', '.join(config.fitted_together)} in one fit, each with its own strength"
    if config.fit.toys:
        yield f"limits and p-values from {config.fit.toys:,} toys"
    if config.opens_in_part:
        yield "a test of the background on the four-tag data of the SR's signal-poor bins, which are opened"
        if exposed := [name for name in config.signal_samples if name not in config.searched_signals]:
            yield f"  those bins may hold much of {first_few(exposed)}; own_svb keeps a signal's bins hidden"


def _steps(config: Config, three_tag: Size) -> Iterator[str]:
    """What a run would do, in words and in order."""
    yield f"selection and histograms, {'blind' if config.blind else 'NOT blind'}"
    if backgrounds := config.names_of("background"):
        yield f"{', '.join(backgrounds)} taken out of the data, and added back from simulation"
    if config.methods:
        yield from _method_steps(config, three_tag)
    if config.fits:
        yield from _fit_steps(config)


def _forecast_lines(sizes: dict[str, Size], inputs: Inputs, config: Config, workers: int) -> Iterator[str]:
    entries = sum(file.entries_read for file in inputs.files)
    expected = forecast(sizes, entries, config, workers)
    yield (
        f"With {workers} worker(s), expect about {duration(expected.seconds)} "
        f"({duration(expected.cpu_seconds)} of CPU) and {expected.gigabytes:.1f} GB of memory. "
        "That is only roughly right: to a factor of two or three."
    )
    if plugins := config.used_plugins:
        yield f"That leaves out your own code: {', '.join(map(str, plugins))}."
    if warning := memory_warning(expected.gigabytes, available_gigabytes()):
        yield warning


def check_lines(inputs: Inputs, config: Config, workers: int) -> Iterator[str]:
    """The lines that ``hh4b check`` prints.

    It raises the ``UserError`` that a run would, as far as a few events of each input can tell.
    """
    check_centres(config)
    yield from (f"Note: {choice}" for choice in config.method_options.choices())
    trial = try_selection(inputs, config)
    yield from trial.lines
    yield from trigger_lines(inputs.files, config)
    yield from luminosity_lines(config)
    if unread := unread_columns(inputs.files):
        yield f"No key of the config names these columns of {config.plugins.columns}: {first_few(unread)}."
    yield from _systematics_lines(trial.samples, config)
    yield from (f"Warning: {warning}" for warning in sanity_warnings(trial.files, trial.samples, config))
    if trial.complete:
        require_enough_events(trial.samples, config)
    elif config.methods:
        _require_room_for_multijet(trial, config)
        _require_stand_ins(trial.samples, config)
        yield from _empty_region_warnings(trial, config)
        yield from _empty_channel_warnings(trial.samples, config)
    if config.fits:
        yield from _absorption_warnings(trial.samples, config)
    sizes = expected_sizes(trial)
    yield "The config and its inputs are in order. A run would do:"
    yield from (f"  {step}" for step in _steps(config, sizes["three_tag"]))
    yield from _forecast_lines(sizes, inputs, config, workers)
