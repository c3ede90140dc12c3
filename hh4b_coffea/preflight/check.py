"""What can be said of a run before it starts: its steps, its cost, and whether it can finish."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from hh4b_coffea.analysis.fit.search import require_channels
from hh4b_coffea.analysis.modelling import checked_signal_split
from hh4b_coffea.analysis.processes import simulated
from hh4b_coffea.analysis.validation.placement import check_centres, validation_splits
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import Inputs
from hh4b_coffea.ntuples.naming import some
from hh4b_coffea.preflight.forecast import Forecast, Size, forecast, sizes_from
from hh4b_coffea.sanity.inputs import sanity_warnings
from hh4b_coffea.sanity.systematics import yield_changes
from hh4b_coffea.sanity.tag_counts import luminosity_lines, trigger_lines
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.trial import try_selection
from hh4b_coffea.work.machine import available_gigabytes
from hh4b_coffea.work.progress import duration
from hh4b_coffea.work.resources import Resources

# The forecast is good to this factor, so only a run that exceeds the memory by more is refused.
_LEEWAY = 2.0


def _entries(inputs: Inputs) -> int:
    return sum(file.entries_read for file in inputs.files)


def _memory_warning(expected: Forecast) -> str | None:
    available = available_gigabytes()
    if expected.gigabytes <= available:
        return None
    message = (
        f"the run needs about {expected.gigabytes:.1f} GB of memory, and {available:.1f} GB is available. "
        "Use fewer --workers or uncertainty.replicas, or a larger machine"
    )
    if expected.gigabytes > _LEEWAY * available:
        raise UserError(message)
    return f"Warning: {message}."


def memory_warning(inputs: Inputs, config: Config, workers: int) -> str | None:
    """Raises ``UserError`` where the run cannot fit. No event is read if it would fit with every entry selected."""
    everything: dict[str, float] = defaultdict(float)
    for file in inputs.files:
        for category in file.role.categories:
            everything[category] += file.entries_read / 2
    sizes = {category: Size(half, half, 0) for category, half in everything.items()}
    if forecast(sizes, _entries(inputs), config, workers).gigabytes <= available_gigabytes():
        return None
    return _memory_warning(forecast(sizes_from(try_selection(inputs, config)), _entries(inputs), config, workers))


def _steps(config: Config, three_tag: Size) -> Iterator[str]:
    yield f"selection and histograms, {'blind' if config.blind else 'NOT blind'}"
    if backgrounds := config.names_of("background"):
        yield f"{', '.join(backgrounds)} taken out of the data, and added back from simulation"
    if config.uses_classifier:
        yield f"the FvT classifier, in {config.network.folds} folds"
    if config.uses_transport:
        control, target = (max(round(count / len(config.year_names)), 1) for count in (three_tag.cr, three_tag.sr))
        batches = config.method_settings.batches_for(control, target)
        size = "exact" if batches == 1 else f"in {'' if config.transport.batches else 'about '}{batches} batches"
        yield f"the coupling, at R = {config.transport.radius:g}, {size}{', after reweighting' * config.reweights}"
    if config.uses_neighbours:
        sharing = "debiased" if config.knn.debias else "shared as in the paper"
        yield f"the {config.knn.k} nearest events, at R = {config.knn.radius:g}, {sharing}"
    if config.methods:
        yield f"weights for {', '.join(config.methods)}, with {config.uncertainty.replicas} bootstrap replicas"
        if config.validates:
            yield "the same in the validation regions, and a closure test next to the SR"
        if config.closure:
            yield "closure " + ("against the truth, in the SR" if config.has("truth") else "in the CR")
        if config.fits:
            signals = some(list(config.signal_samples))
            yield "how much of each simulated process the models absorb"
            yield f"the SvB classifier, and workspaces and limits in bins of {config.fit.variable}, for {signals}"
            if config.fitted_together:
                yield f"{', '.join(config.fitted_together)} in one fit, each with its own strength"
            if config.fit.toys:
                yield f"limits and p-values from {config.fit.toys:,} toys"
            if config.opens_in_part:
                yield "a test of the background on the four-tag data of the SR's signal-poor bins, which are opened"
                if others := [name for name in config.signal_samples if name not in config.searched_signals]:
                    yield f"  those bins may hold much of {some(others)}; own_svb keeps a signal's bins hidden"


def _systematics(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    for key, changes in groupby(yield_changes(samples, config), lambda change: change.systematic):
        yield f"Effect of {key} on the SR's yield, in the events tried:"
        yield from (f"  {titled(one.process, one.year)}: {one.in_words}" for one in changes)


def require_enough_events(samples: dict[str, Sample], config: Config) -> None:
    """Raises the ``UserError`` that a run on these samples would, and trains nothing."""
    split = checked_signal_split(samples, config, None, Resources())
    require_channels(samples, config)
    if config.validates:
        validation_splits(split.plane, config)


def check_lines(inputs: Inputs, config: Config, workers: int) -> Iterator[str]:
    """Raises the ``UserError`` that a run would, as far as a few events of each input can tell."""
    check_centres(config.validation.centres, config.selection)
    yield from (f"Note: {choice}" for choice in config.method_options.choices())
    trial = try_selection(inputs, config)
    yield from trial.lines
    yield from trigger_lines(inputs.files, config)
    yield from luminosity_lines(config)
    yield from _systematics(trial.samples, config)
    yield from (f"Warning: {warning}" for warning in sanity_warnings(trial.files, trial.samples, config))
    if trial.complete:
        require_enough_events(trial.samples, config)
    elif config.methods:
        needed = {"three_tag": ("sr", "cr"), "four_tag": ("cr",)} | dict.fromkeys(config.signal_samples, ("sr",))
        for name, region in ((name, region) for name, regions in needed.items() for region in regions):
            if not getattr(trial.shares[name], region):
                yield f"Warning: no {name} event tried is in the {region.upper()}. A run stops if none at all is."
    for signal in simulated("signal", trial.samples, config) if config.fits else ():
        if signal.four_tag.cutflow["tagged"] and not signal.three_tag.cutflow["tagged"]:
            yield (
                f"Warning: no event of {signal.name} that was tried has three tags. Without such events its limit "
                "cannot allow for all that the background model absorbs, and is too strong."
            )
    sizes = sizes_from(trial)
    expected = forecast(sizes, _entries(inputs), config, workers)
    warning = _memory_warning(expected)
    yield "The config and its inputs are in order. A run would do:"
    yield from (f"  {step}" for step in _steps(config, sizes["three_tag"]))
    yield (
        f"With {workers} worker(s), expect about {duration(expected.seconds)} "
        f"({duration(expected.cpu_seconds)} of CPU) and {expected.gigabytes:.1f} GB of memory."
    )
    if plugins := config.used_plugins:
        yield f"That leaves out your own code: {', '.join(map(str, plugins))}."
    yield from filter(None, [warning])
