"""A run's time and memory, from how many events it will have. The rates were measured: see ``docs/performance.md``."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from hh4b_coffea.analysis.multijet.recipes import VALIDATION_SIZES
from hh4b_coffea.analysis.validation.near_sr import NETWORKS
from hh4b_coffea.background.methods.settings import USUAL_SIZES, PartSizes
from hh4b_coffea.background.networks.classes import MOST_IN_CLASS
from hh4b_coffea.background.networks.recipe import epoch_size
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.thinning import MOST_OUTSIDE
from hh4b_coffea.selection.trial import Trial

# Seconds for each entry read, event's inputs, event seen in training, event coupled, and event's neighbours.
_READ, _INPUTS, _TRAINING, _PAPER_TRAINING, _COUPLING, _NEIGHBOURS = 8e-6, 1e-5, 0.5e-6, 4e-6, 3e-4, 1.3e-4
# The last two are for so many events scanned. A training on balanced batches takes this share of the time.
_SCANNED, _BALANCED = 12_000, 0.55
_START, _PLOT, _SCORING_AND_WRITING = 8.0, 0.25, 2.5e-5
_SERIAL_SHARE = 0.3
# For each hypothesis: seconds and bytes for a three-tag event. For each fit: seconds for a toy.
_FITTING, _HYPOTHESIS, _TOY = 3e-5, 50, 3e-3
# Of the paired events outside the CR: the share in the sideband, and in all the validation regions' SRs or CRs.
_IN_SIDEBAND, _IN_VALIDATION, _REGIONS = 0.5, 0.3, 6
# Bytes for the client, each worker, each entry read, each event kept, each one learnt from, and each one coupled whole.
_CLIENT, _WORKER, _ENTRY, _KEPT, _LEARNT, _COUPLED = 0.55e9, 0.35e9, 20, 450, 1000, 4000


class Size(NamedTuple):
    """How many events of a category are in the SR, in the CR, and elsewhere in the plane."""

    sr: float
    cr: float
    outside: float


class Forecast(NamedTuple):
    cpu_seconds: float
    seconds: float
    gigabytes: float


def sizes_from(trial: Trial) -> dict[str, Size]:
    """A blinded SR holds nothing, as far as a run goes."""
    sizes = {}
    for name, (sr, cr, plane) in trial.shares.items():
        shares = sr or 0.0, cr, max(plane - (sr or 0.0) - cr, 0.0)
        sizes[name] = Size(*(share * trial.entries[name] for share in shares))
    return sizes


def _one_network(events: float, config: Config) -> float:
    network = config.network
    if network.architecture == "paper":
        return _PAPER_TRAINING * network.epochs * events
    return _TRAINING * network.epochs * epoch_size(int(events)) * (0.4 + 0.6 * network.width / 8)


def _classifier(events: float, config: Config, share: float = 1.0) -> float:
    """``share`` is that of the usual training."""
    folds = config.network.folds
    return _INPUTS * events + share * folds * config.network.members * _one_network(events * (1 - 1 / folds), config)


def _batch(coupled: float, config: Config, sizes: PartSizes = USUAL_SIZES) -> float:
    year = coupled / len(config.year_names)
    if config.transport.batches:
        return year / config.transport.batches
    return year if year <= sizes.coupled_whole else sizes.batch


def _method(learnt: float, control: float, target: float, config: Config, validating: bool = False) -> float:
    """One extrapolation by every method. A scan's time for each event grows as the root of the events scanned."""
    coupled, sizes = max(control, target), VALIDATION_SIZES if validating else USUAL_SIZES
    share = _BALANCED / 2 if validating and config.network.architecture != "paper" else 1.0
    seconds = _classifier(learnt, config, share) * config.uses_classifier
    seconds += _classifier(control, config, share) / 4 * config.reweights
    seconds += _COUPLING * coupled * (_batch(coupled, config, sizes) / _SCANNED) ** 0.5 * config.uses_transport
    searched = min(control / len(config.year_names), math.inf if config.transport.batches else sizes.searched)
    return seconds + _NEIGHBOURS * control * (searched / _SCANNED) ** 0.5 * config.uses_neighbours


def _signals(sizes: Mapping[str, Size], config: Config) -> float:
    """Their networks, and each hypothesis's scores, fit and toys."""
    three, keys = sizes["three_tag"], config.signal_samples
    own = [name for name in config.own_scores if name not in config.sharing_svb]
    seconds = sum(4 * _classifier(three.sr + sizes[name].sr, config) for name in own)
    if sharing := len(config.sharing_svb):
        seconds += 4 * _classifier(min(sharing * 20_000, 300_000), config) + sharing * _FITTING * three.sr
    return seconds + _TOY * config.fit.toys * (len(keys) + len(config.methods))


def _learnt(sizes: Mapping[str, Size]) -> float:
    """How many events FvT learns from."""
    data = sizes["three_tag"], sizes["four_tag"]
    return sum(min(one.cr + _IN_SIDEBAND * min(one.outside, MOST_OUTSIDE), MOST_IN_CLASS) for one in data)


def _near_sr(learnt: float, config: Config) -> float:
    return _INPUTS * learnt + NETWORKS * _BALANCED * _one_network(0.8 * learnt, config)


def modelling_seconds(sizes: Mapping[str, Size], config: Config) -> float:
    """The CPU from the selected events to the fit."""
    three, four, learnt, replicas = sizes["three_tag"], sizes["four_tag"], _learnt(sizes), config.uncertainty.replicas
    outside = min(three.outside, MOST_OUTSIDE)
    cpu = _method(learnt, three.cr, three.sr, config) + replicas * 1.5 * _BALANCED * _one_network(learnt, config)
    if config.validates:
        each = _IN_VALIDATION * outside / _REGIONS
        cpu += _near_sr(learnt, config) + _method(0.7 * learnt, three.cr / 2, three.cr / 2, config, validating=True)
        cpu += _REGIONS * _method(0.8 * learnt, each, each, config, validating=True) * (outside > three.cr / 2)
    for _ in config.names_of("background"):
        cpu += _classifier(min(three.sr + three.cr + outside, MOST_IN_CLASS) + four.outside, config)
    if processes := [role for role in config.roles.values() if role.is_process]:  # What the methods absorb.
        cpu += (len(processes) + 1) * 1.5 * _BALANCED * _one_network(learnt, config)
        three_tag = sum(size.sr for name, size in sizes.items() if name in {one.category(3) for one in processes})
        cpu += _NEIGHBOURS * three_tag * config.uses_transport
    return cpu + (_signals(sizes, config) if config.fits else 0)


def relearning_seconds(sizes: Mapping[str, Size], config: Config) -> float:
    """The methods and the test next to the SR, once more."""
    three, learnt = sizes["three_tag"], _learnt(sizes)
    return _method(learnt, three.cr, three.sr, config) + _near_sr(learnt, config) * config.validates


def forecast(sizes: Mapping[str, Size], entries: float, config: Config, workers: int) -> Forecast:
    """For a first run on local processes."""
    three, in_regions = sizes["three_tag"], sum(one.sr + one.cr for one in sizes.values())
    cpu = _START + _READ * entries + _SCORING_AND_WRITING * in_regions + _PLOT * 25 * (1 + len(config.years))
    memory = _ENTRY * entries + _KEPT * sum(map(sum, sizes.values()))
    if config.methods:
        cpu += modelling_seconds(sizes, config)
        cpu += config.closure * _classifier(2 * (three.sr if "truth" in sizes else three.cr), config)
        coupled = _batch(max(three.sr, three.cr), config) * config.uses_transport
        memory += _LEARNT * _learnt(sizes) * math.sqrt(workers) + _COUPLED * coupled
        memory += _HYPOTHESIS * len(config.hypotheses) * (three.sr + three.cr)
        memory += 8 * config.uncertainty.replicas * (1 + len(config.methods)) * (three.sr + three.cr)
    memory += _CLIENT + _WORKER * workers * (workers > 1)
    return Forecast(cpu, cpu * (_SERIAL_SHARE + (1 - _SERIAL_SHARE) / workers), memory / 1e9)
