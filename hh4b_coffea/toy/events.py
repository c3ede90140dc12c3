"""The records of the collision toy: its years, its events, and a simulated sample of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray

# Events are made in batches of so many trials: small enough for a batch's arrays to stay in the processor's cache.
BATCH = 8192
_MOST_EMPTY_BATCHES = 100
_NEGATIVE_SHARE = 0.03

# The process that an event comes from. HH stands for X → YH too.
MULTIJET, TTBAR, HH, ZZ, ZH = range(5)


class ToyYear(NamedTuple):
    """A year of data taking. Its ``luminosity`` is in fb⁻¹, and every event fires its ``trigger``."""

    luminosity: float
    trigger: str
    first_run: int


YEARS = {
    2017: ToyYear(41.5, "HLT_PFHT300PT30_QuadPFJet_75_60_45_40_TriplePFBTagCSV_3p0", 297_000),
    2018: ToyYear(59.8, "HLT_PFHT330PT30_QuadPFJet_75_60_45_40_TriplePFBTagDeepCSV_4p5", 315_000),
}


@dataclass(frozen=True)
class ToyEvents:
    """Events whose jets all have pT > 40 and |η| < 2.5. They are not yet paired, so some are in no region.

    Attributes:
        jets: (n, 4, 4): the candidates' pT, η, φ and mass, hardest first.
        others: (n, 4, 4): the other jets alike, and then zeros. Two forward ones may follow, from ``forward.py``.
        tags: How many of the candidates are tagged. The generators give 3 or 4, and a file may have 2.
        origin: ``MULTIJET``, ``TTBAR``, ``HH``, ``ZZ`` or ``ZH``.
    """

    jets: FloatArray
    others: FloatArray
    tags: IntArray
    origin: IntArray

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, rows: Array | slice) -> "ToyEvents":
        return ToyEvents(self.jets[rows], self.others[rows], self.tags[rows], self.origin[rows])


def join(parts: Sequence[ToyEvents]) -> ToyEvents:
    """The parts end to end."""
    return ToyEvents(
        jets=np.concatenate([part.jets for part in parts]),
        others=np.concatenate([part.others for part in parts]),
        tags=np.concatenate([part.tags for part in parts]),
        origin=np.concatenate([part.origin for part in parts]),
    )


def shuffled(parts: Sequence[ToyEvents], rng: np.random.Generator) -> ToyEvents:
    """The events of all the parts, in a random order."""
    events = join(parts)
    return events[rng.permutation(len(events))]


class Collected(NamedTuple):
    """Some ``events``, and the ``acceptance``: the share of the trials that their batches kept."""

    events: ToyEvents
    acceptance: float


def collect(size: int, make_batch: Callable[[], ToyEvents]) -> Collected:
    """Exactly ``size`` events, from as many batches as it takes."""
    batches = [make_batch()]
    kept = len(batches[0])
    while kept < size:
        if kept == 0 and len(batches) > _MOST_EMPTY_BATCHES:
            raise ValueError("no toy event is ever kept: is the ratio zero everywhere?")
        batches.append(make_batch())
        kept += len(batches[-1])
    return Collected(join(batches)[:size], kept / (BATCH * len(batches)))


@dataclass(frozen=True)
class ToySimulation:
    """A skimmed sample: ``events`` are the share ``efficiency`` of a process of ``cross_section``, in fb."""

    events: ToyEvents
    gen_weight: FloatArray
    cross_section: float
    efficiency: float

    @property
    def sum_of_weights(self) -> float:
        """The sum of the generator's weights before the skim."""
        return float(self.gen_weight.sum()) / self.efficiency

    def weights(self, luminosity: float) -> FloatArray:
        """Each event's weight, normalised to a luminosity in fb⁻¹."""
        return self.gen_weight * self.cross_section * luminosity / self.sum_of_weights


def gen_weights(size: int, magnitude: float, rng: np.random.Generator) -> FloatArray:
    """Weights as from a generator at next-to-leading order: all of one size, and a few negative."""
    return np.where(rng.random(size) < _NEGATIVE_SHARE, -magnitude, magnitude)


@dataclass(frozen=True)
class ToyProcess:
    """A process that the data hold beside the multijet events, and of which there is a simulation too.

    Attributes:
        make_batch: Gives a batch of events with a tag count.
        cross_section: In fb.
        tagged_cross_section: By tag count, that of the events which the toy keeps.
        generator_weight: The size of the weights in its simulation.
    """

    make_batch: Callable[[int, np.random.Generator], ToyEvents]
    cross_section: float
    tagged_cross_section: dict[int, float]
    generator_weight: float

    def events(self, size: int, tags: int, rng: np.random.Generator) -> ToyEvents:
        """Exactly ``size`` events of three or four ``tags``."""
        return collect(size, lambda: self.make_batch(tags, rng)).events

    def in_data(self, luminosity: float, tags: int, rng: np.random.Generator) -> ToyEvents:
        """The events of three or four ``tags`` in data of this luminosity: a Poisson number of them."""
        return self.events(rng.poisson(self.tagged_cross_section[tags] * luminosity), tags, rng)

    def simulated(self, size: int, rng: np.random.Generator) -> ToySimulation:
        """Three-tag and four-tag events, in the proportion and with the normalisation that they have in the data."""
        tagged = sum(self.tagged_cross_section.values())
        n_four_tag = rng.binomial(size, self.tagged_cross_section[4] / tagged)
        three_tag = self.events(size - n_four_tag, 3, rng)
        four_tag = self.events(n_four_tag, 4, rng)
        events = shuffled([three_tag, four_tag], rng)
        weights = gen_weights(size, self.generator_weight, rng)
        return ToySimulation(events, weights, self.cross_section, tagged / self.cross_section)
