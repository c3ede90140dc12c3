"""A rough forecast of a run's time and memory, from how many events it will have.

It is good to a factor of two or three, as machines alone differ twofold. So it may advise, but nothing is refused on
it. The constants are round numbers that suit the whole runs in ``docs/performance.md``. Wider networks, many toys and a
user's own code all take longer than it says.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from hh4b_coffea.background.networks.recipe import epoch_size
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.trial import Trial

# Seconds of CPU.
_FOR_A_RUN = 30.0  # Imports and figures.
_FOR_AN_ENTRY = 2e-5  # Reading it, and scoring and writing it if it is selected.
_FOR_A_SIGNAL = 3.0  # What is absorbed of it, and its fit.
_FOR_AN_EVENT_IN_AN_EPOCH = 4e-7  # Of one network.
_FOR_AN_EVENT_COUPLED = 3e-6  # Times the root of the events in its batch.
# Bytes.
_FOR_A_PROCESS = 0.6e9
_FOR_AN_EVENT_KEPT = 600

_PAPER_NETWORK_SLOWER = 8  # Times, than the event network.
_SERIAL_SHARE = 0.2  # Of the CPU time, the part that workers cannot share.


class Size(NamedTuple):
    """How many events of a category are in the SR, in the CR, and elsewhere in the mass plane."""

    sr: float
    cr: float
    outside: float


class Forecast(NamedTuple):
    """Roughly, a run's CPU time, its time on the clock, and its peak memory."""

    cpu_seconds: float
    seconds: float
    gigabytes: float


def expected_sizes(trial: Trial) -> dict[str, Size]:
    """The size that each category will have in a run, going by a trial. A blinded SR counts as empty."""
    sizes = {}
    for category, shares in trial.shares.items():
        entries = trial.entries[category]
        in_sr = shares.sr or 0.0
        outside = max(shares.plane - in_sr - shares.cr, 0.0)
        sizes[category] = Size(in_sr * entries, shares.cr * entries, outside * entries)
    return sizes


def sizes_of(samples: Mapping[str, Sample]) -> dict[str, Size]:
    """The size of each of these selected samples."""
    sizes = {}
    for category, sample in samples.items():
        outside = len(sample.in_the_plane.weight) - len(sample.weight)
        sizes[category] = Size(sample.in_sr.sum(), sample.in_cr.sum(), outside)
    return sizes


def _network_seconds(three_tag: Size, config: Config) -> float:
    """The CPU time to train one network. The three-tag events outside the SR stand for all that it learns from."""
    events = round(three_tag.cr + three_tag.outside)
    seconds = _FOR_AN_EVENT_IN_AN_EPOCH * config.network.epochs * epoch_size(events)
    return _PAPER_NETWORK_SLOWER * seconds if config.network.is_papers else seconds


def _transport_seconds(three_tag: Size, config: Config) -> float:
    """The CPU time for the coupling and the neighbours. Each event is compared with all those of its batch."""
    if not config.uses_transport:
        return 0.0
    events = max(three_tag.sr, three_tag.cr)
    in_a_year = math.ceil(events / len(config.year_names))
    in_a_batch = in_a_year / config.method_settings.batches_for(in_a_year, in_a_year)
    return _FOR_AN_EVENT_COUPLED * events * math.sqrt(in_a_batch)


def methods_seconds(sizes: Mapping[str, Size], config: Config) -> float:
    """Roughly, the CPU time to run the methods once."""
    three_tag = sizes["three_tag"]
    networks = config.network.folds * config.network.members
    return networks * _network_seconds(three_tag, config) + _transport_seconds(three_tag, config)


def modelling_seconds(sizes: Mapping[str, Size], config: Config) -> float:
    """Roughly, the CPU time from the selected events to the fit."""
    if not config.methods:
        return 0.0
    seconds = methods_seconds(sizes, config)
    if config.validates:  # The validation regions together cost about as much again.
        seconds *= 2
    seconds += config.uncertainty.replicas * _network_seconds(sizes["three_tag"], config)
    return seconds + _FOR_A_SIGNAL * len(config.signal_samples)


def peak_gigabytes(sizes: Mapping[str, Size], workers: int) -> float:
    """Roughly, the memory of a run with so many local workers. A single one needs no process of its own."""
    processes = 1 + workers if workers > 1 else 1
    events = sum(sum(size) for size in sizes.values())
    return (_FOR_A_PROCESS * processes + _FOR_AN_EVENT_KEPT * events) / 1e9


def memory_warning(needed: float, available: float) -> str | None:
    """A warning if a run may need more gigabytes than are available. Otherwise None."""
    if needed <= available:
        return None
    return (
        f"Warning: the run needs roughly {needed:.1f} GB of memory, and {available:.1f} GB is available. "
        "If it runs out, use fewer --workers or uncertainty.replicas, or a larger machine."
    )


def forecast(sizes: Mapping[str, Size], entries: float, config: Config, workers: int) -> Forecast:
    """Roughly, the cost of a first run that reads so many ``entries``, on local processes."""
    cpu_seconds = _FOR_A_RUN + _FOR_AN_ENTRY * entries + modelling_seconds(sizes, config)
    seconds = cpu_seconds * (_SERIAL_SHARE + (1 - _SERIAL_SHARE) / workers)
    return Forecast(cpu_seconds, seconds, peak_gigabytes(sizes, workers))
