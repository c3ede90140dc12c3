"""One pseudo-experiment's events.

Each real or simulated event draws a lot, a random number from 0 to 1, and so gets at most one part to play.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.ratios import Distortion
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.selection.gathering import regions_first
from hh4b_coffea.selection.sample import Sample

# An experiment's simulation has at least so many events in the SR, if half of the sample has.
_SIMULATED_IN_SR = 5000


def _drawn_as_data(expected: Sample, rng: np.random.Generator) -> Sample:
    """Data that are drawn from weighted events, each weight being the event's chance to be among them.

    A weight above 1 stays, so that the event need not repeat.
    """
    is_drawn = rng.random(len(expected.weight)) < expected.weight
    return replace(expected, weight=np.maximum(expected.weight, 1)).take(is_drawn)


def _with_its_plane(plane: Sample) -> Sample:
    """A sample as the selection gives it, from events anywhere in the plane. Those of the SR and the CR come first."""
    in_sr_or_cr = slice(np.count_nonzero(plane.region))
    return replace(plane.take(in_sr_or_cr), plane=plane)


def _as_selected(parts: list[Sample]) -> Sample:
    whole = Sample.joined(parts)
    return _with_its_plane(whole.take(regions_first(whole, whole.marks)))


@dataclass(frozen=True)
class PseudoData:
    """One pseudo-experiment.

    Attributes:
        samples: What a blind analysis is given.
        background, signal: The events that are left for the four-tag data of the SR. Their weights add up to what
            those data truly expect.
    """

    samples: dict[str, Sample]
    background: Sample
    signal: Sample

    def unblinded(self, rng: np.random.Generator) -> Sample:
        """One draw of the four-tag data of the SR."""
        background = _drawn_as_data(self.background, rng)
        signal = _drawn_as_data(self.signal, rng)
        return Sample.joined([background, signal])


class _DealtMultijet(NamedTuple):
    """The pool's events that are ``three_tag`` and ``four_tag`` data, and the ``truth`` of the four-tag SR."""

    three_tag: Sample
    four_tag: Sample
    truth: Sample


def _deal_multijet(source: EventSource, distortion: Distortion, rng: np.random.Generator) -> _DealtMultijet:
    """A low lot makes an event three-tag, and a high one four-tag."""
    pool = source.pool
    three_tag_chance = source.chance
    four_tag_chance = np.minimum(source.four_tag_chance(distortion), 1 - three_tag_chance)
    lots = rng.random(len(three_tag_chance))
    is_three_tag = lots < three_tag_chance
    is_four_tag = 1 - lots <= four_tag_chance
    chance_if_not_three_tag = four_tag_chance / (1 - three_tag_chance)
    return _DealtMultijet(
        three_tag=pool.take(is_three_tag),
        four_tag=replace(pool, weight=np.ones(len(lots))).take(is_four_tag),
        truth=replace(pool, weight=chance_if_not_three_tag).take(pool.in_sr & ~is_three_tag),
    )


class _DealtProcess(NamedTuple):
    """A process of one tag count: its events in the ``data``, its ``simulation``, and the ``truth`` in the SR."""

    data: Sample
    simulation: Sample
    truth: Sample


def _deal_process(whole: Sample, size: float, strength: float, rng: np.random.Generator) -> _DealtProcess:
    """Split a simulated sample in two: the experiment's simulation, and events to draw its data from.

    The data hold ``strength`` times what the simulation expects. An event has one lot under all the systematics.
    """
    events_in_sr = max(int(whole.in_sr.sum()), 1)
    simulated_share = float(np.clip(_SIMULATED_IN_SR / events_in_sr, size, 0.5))
    variations = [sample for pair in whole.varied.values() for sample in pair]
    identities = np.unique(np.concatenate([sample.identity for sample in (whole, *variations)]))
    lots = rng.random(len(identities))

    def is_simulated(sample: Sample) -> BoolArray:
        return lots[np.searchsorted(identities, sample.identity)] < simulated_share

    def simulated_part(sample: Sample) -> Sample:
        return replace(sample, weight=sample.weight * size / simulated_share).take(is_simulated(sample))

    varied = whole.map_varied(lambda variation, _: simulated_part(variation))
    simulation = replace(_with_its_plane(simulated_part(whole)), varied=varied)
    chance_in_data = whole.weight * strength * size / (1 - simulated_share)
    rest = replace(whole, weight=chance_in_data).take(~is_simulated(whole))
    return _DealtProcess(_drawn_as_data(rest, rng), simulation, rest.take(rest.in_sr))


def _true_strengths(config: Config, main_strength: float, rng: np.random.Generator) -> dict[str, float]:
    """By process that the data hold: its amount there, over what its simulation expects."""
    strengths = dict.fromkeys(config.fitted_together, 1.0)
    strengths[config.main_signal] = main_strength
    for name in config.names_of("background"):
        strengths[name] = (1 + config.normalisation_uncertainty(name)) ** rng.normal()
    return strengths


def draw(source: EventSource, distortion: Distortion, strength: float, rng: np.random.Generator) -> PseudoData:
    """A pseudo-experiment whose data hold the main signal at this ``strength``.

    With the same random numbers, all its other events are the same whatever that is. Each simulated background's
    amount is drawn from its uncertainty. Signals that are fitted beside the main one are there as expected.
    """
    config = source.config
    multijet = _deal_multijet(source, distortion, rng)
    strengths = _true_strengths(config, strength, rng)

    data_by_tags = {3: [multijet.three_tag], 4: [multijet.four_tag]}
    samples = {}
    truths = {}
    processes = [role for role in config.roles.values() if role.is_process]
    for role in processes:
        for category, tags in role.categories.items():
            dealt = _deal_process(source.simulation[category], source.size, strengths.get(role.name, 0.0), rng)
            data_by_tags[tags].append(dealt.data)
            samples[category] = dealt.simulation
            truths[category] = dealt.truth

    samples["three_tag"] = _as_selected(data_by_tags[3])
    samples["four_tag"] = _as_selected([part.take(~part.in_sr) for part in data_by_tags[4]])
    other_processes = [truths[name] for name in strengths if name != config.main_signal]
    return PseudoData(samples, Sample.joined([multijet.truth, *other_processes]), truths[config.main_signal])
