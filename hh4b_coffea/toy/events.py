"""The records of the collision toy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray

# Small enough for a batch's arrays to stay in the processor's cache.
BATCH = 8192


class ToyYear(NamedTuple):
    luminosity: float  # fb⁻¹
    trigger: str
    first_run: int


YEARS = {
    2017: ToyYear(41.5, "HLT_PFHT300PT30_QuadPFJet_75_60_45_40_TriplePFBTagCSV_3p0", 297_000),
    2018: ToyYear(59.8, "HLT_PFHT330PT30_QuadPFJet_75_60_45_40_TriplePFBTagDeepCSV_4p5", 315_000),
}


@dataclass(frozen=True)
class ToyEvents:
    """Events whose jets all have pT > 40 and |η| < 2.5. They are not yet paired, so some are in no region."""

    jets: FloatArray  # (n, 4, 4): the candidates' pT, η, φ and mass, hardest first
    others: FloatArray  # (n, 4, 4): the other jets alike, then zeros
    tags: IntArray  # 3 or 4
    origin: IntArray  # MULTIJET, TTBAR, HH, ZZ or ZH

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, rows: Array | slice) -> "ToyEvents":
        return ToyEvents(*(getattr(self, field.name)[rows] for field in fields(self)))


MULTIJET, TTBAR, HH, ZZ, ZH = range(5)


def join(parts: Sequence[ToyEvents]) -> ToyEvents:
    return ToyEvents(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(ToyEvents)))


def collect(size: int, batch: Callable[[], ToyEvents]) -> tuple[ToyEvents, float]:
    """``size`` events, from batches that each keep some of ``BATCH`` trials, and the fraction that they kept."""
    parts = [batch()]
    found = len(parts[0])
    while found < size:
        if found == 0 and len(parts) > 100:
            raise ValueError("no toy event is ever kept: is the ratio zero everywhere?")
        parts.append(batch())
        found += len(parts[-1])
    return join(parts)[:size], found / (BATCH * len(parts))


@dataclass(frozen=True)
class ToySimulation:
    """A skimmed sample: ``events`` are the share ``efficiency`` of a process of ``cross_section``, in fb."""

    events: ToyEvents
    gen_weight: FloatArray
    cross_section: float
    efficiency: float

    @property
    def sum_of_weights(self) -> float:
        """Before the skim."""
        return float(self.gen_weight.sum()) / self.efficiency

    def weights(self, luminosity: float) -> FloatArray:
        return self.gen_weight * self.cross_section * luminosity / self.sum_of_weights


def gen_weights(size: int, magnitude: float, rng: np.random.Generator) -> FloatArray:
    """As from a generator at next-to-leading order: all of one size, and a few negative."""
    return np.where(rng.random(size) < 0.03, -magnitude, magnitude)
