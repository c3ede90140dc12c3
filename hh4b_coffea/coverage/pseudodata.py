"""One pseudo-experiment's events. Each real or simulated event draws a lot, and so gets at most one part to play."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.coverage.ratios import Distortion
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.selection.sample import Sample, Varied
from hh4b_coffea.selection.samples import regions_first

# An experiment's simulation has at least so many events in the SR, if half of the sample has.
_SIMULATED_IN_SR = 5000


def _as_data(expected: Sample, lot: FloatArray) -> Sample:
    """Each weight is the event's chance to be in the data. One above 1 stays, so that the event need not repeat."""
    return replace(expected, weight=np.maximum(expected.weight, 1)).take(lot < expected.weight)


def _as_selected(parts: list[Sample]) -> Sample:
    whole = Sample.joined(parts)
    plane = whole.take(regions_first(whole))
    return replace(plane.take(slice(np.count_nonzero(plane.region))), plane=plane)


@dataclass(frozen=True)
class PseudoData:
    """The ``samples`` of a blind analysis, and the events that are left for the four-tag data of its SR.

    Those are the true ``background`` and ``signal``, and their weights add up to what the data expect.
    """

    samples: dict[str, Sample]
    background: Sample
    signal: Sample

    def unblinded(self, rng: np.random.Generator) -> Sample:
        parts = self.background, self.signal
        return Sample.joined([_as_data(one, rng.random(len(one.weight))) for one in parts])


class _Dealt(NamedTuple):
    """A simulated process of one tag count: its part in the ``data``, its ``simulation``, and its ``truth``."""

    data: Sample
    simulation: Sample
    truth: Sample


def _dealt(whole: Sample, size: float, strength: float, rng: np.random.Generator) -> _Dealt:
    """The data hold ``strength`` times what the simulation expects. An event has one lot under all the systematics."""
    share = float(np.clip(_SIMULATED_IN_SR / max(int(whole.in_sr.sum()), 1), size, 0.5))
    every_variation = [whole, *(one for pair in whole.varied.values() for one in pair)]
    events = np.unique(np.concatenate([one.identity for one in every_variation]))
    lots = rng.random(len(events))

    def is_simulated(one: Sample) -> BoolArray:
        return lots[np.searchsorted(events, one.identity)] < share

    def simulated(one: Sample) -> Sample:
        return replace(one, weight=one.weight * size / share).take(is_simulated(one))

    plane = simulated(whole)
    varied = {name: Varied(*map(simulated, pair)) for name, pair in whole.varied.items()}
    simulation = replace(plane.take(slice(np.count_nonzero(plane.region))), plane=plane, varied=varied)
    rest = replace(whole, weight=whole.weight * strength * size / (1 - share)).take(~is_simulated(whole))
    return _Dealt(_as_data(rest, rng.random(len(rest.weight))), simulation, rest.take(rest.in_sr))


def draw(source: EventSource, distortion: Distortion, strength: float, rng: np.random.Generator) -> PseudoData:
    """The data hold the main signal at this ``strength``, and the same other events whatever that is.

    Each simulated background's amount is drawn from its uncertainty. Signals that are fitted beside the main one are
    there as expected.
    """
    config, pool, three = source.config, source.pool, source.chance
    four, lot = np.minimum(source.four_tag_chance(distortion), 1 - three), rng.random(len(three))
    data = {3: [pool.take(lot < three)], 4: [replace(pool, weight=np.ones(len(lot))).take(1 - lot <= four)]}
    background = [replace(pool, weight=four / (1 - three)).take(pool.in_sr & (lot >= three))]
    strengths = dict.fromkeys(config.fitted_together, 1.0) | {config.main_signal: strength}
    for name in config.names_of("background"):
        strengths[name] = (1 + config.normalisation_uncertainty(name)) ** rng.normal()
    samples, truths = {}, {}
    for role in (role for role in config.roles.values() if role.is_process):
        for category, tags in role.categories.items():
            dealt = _dealt(source.simulation[category], source.size, strengths.get(role.name, 0.0), rng)
            samples[category], truths[category] = dealt.simulation, dealt.truth
            data[tags].append(dealt.data)
    samples["three_tag"] = _as_selected(data[3])
    samples["four_tag"] = _as_selected([part.take(~part.in_sr) for part in data[4]])
    background += [truths[name] for name in strengths if name != config.main_signal]
    return PseudoData(samples, Sample.joined(background), truths[config.main_signal])
