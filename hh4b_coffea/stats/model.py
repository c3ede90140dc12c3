"""One statistical model, on plain arrays, which the likelihood, the pyhf workspace and the datacard all describe.

Every array holds the bins of all channels, one channel after another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray

# One standard deviation changes a bin by at most this factor. Far beyond it, pyhf's interpolation dips below zero.
LARGEST_FACTOR = 5.0
_NEGLIGIBLE = 1e-9
# The signal matters in a bin that has this much of the best bin's sensitivity.
_SENSITIVE = 0.1
# In effective events.
HANDFUL, _FEWEST_FOR_GAUSSIAN = 10, 25


class Effect(NamedTuple):
    """The factors by which a nuisance parameter multiplies each bin at +1σ and at −1σ."""

    up: FloatArray
    down: FloatArray

    @classmethod
    def of(cls, up: FloatArray, down: FloatArray) -> "Effect":
        return cls(np.clip(up, 1 / LARGEST_FACTOR, LARGEST_FACTOR), np.clip(down, 1 / LARGEST_FACTOR, LARGEST_FACTOR))

    @classmethod
    def relative(cls, change: FloatArray) -> "Effect":
        """The log-normal whose two sides lie twice ``change`` apart: 1 ± change where that is small."""
        return cls.of(np.exp(np.arcsinh(change)), np.exp(-np.arcsinh(change)))

    @classmethod
    def between(cls, nominal: FloatArray, up: FloatArray, down: FloatArray) -> "Effect":
        """From varied histograms. A bin with nothing in it stays so."""
        return cls.of(*(np.divide(side, nominal, out=np.ones(len(side)), where=nominal > 0) for side in (up, down)))

    @classmethod
    def on_difference(cls, nominal: FloatArray, variance: FloatArray, up: FloatArray, down: FloatArray) -> "Effect":
        """The same for histograms of either sign, whose terms may cancel.

        In a bin that cancels to less than its own error, a change relative to what is left would be a huge factor.
        """
        scale, sign = np.maximum(np.abs(nominal), np.sqrt(variance)), np.where(nominal < 0, -1, 1)
        return cls.between(scale, scale + sign * (up - nominal), scale + sign * (down - nominal))

    @property
    def clipped(self) -> BoolArray:
        """The bins in which either side is held at the largest factor."""
        up, down = np.isclose(np.abs(np.log(self)), np.log(LARGEST_FACTOR))
        return up | down

    @property
    def matters(self) -> bool:
        return bool(np.abs(np.subtract(self, 1)).max(initial=0) > _NEGLIGIBLE)


@dataclass(frozen=True)
class Process:
    """``variance`` is the statistical variance that is independent from bin to bin."""

    nominal: FloatArray
    variance: FloatArray
    effects: dict[str, Effect] = field(default_factory=dict)

    def within(self, bins: slice) -> "Process":
        """One channel's part, with only the effects that move it."""
        nominal = self.nominal[bins]
        effects = {name: Effect(one.up[bins], one.down[bins]) for name, one in self.effects.items()}
        moving = {name: one for name, one in effects.items() if Effect(*np.array(one)[:, nominal != 0]).matters}
        return Process(nominal, self.variance[bins], moving)

    def rate_of(self, name: str) -> tuple[float, float] | None:
        """The factors up and down, if they are the same in every filled bin."""
        factors = np.array(self.effects[name])[:, self.nominal != 0]
        return None if np.ptp(factors, axis=1).max() > _NEGLIGIBLE else (float(factors[0, 0]), float(factors[1, 0]))

    def fewest_events(self, bins: BoolArray) -> float:
        """The effective events in the thinnest of these bins."""
        counted = bins & (self.variance > 0)
        return float((self.nominal[counted] ** 2 / self.variance[counted]).min(initial=np.inf))

    @property
    def deficit(self) -> "Process":
        """The size of the negative bins. They have no statistical error of their own."""
        return Process(np.maximum(-self.nominal, 0), np.zeros(len(self.nominal)), self.effects)

    @property
    def excess(self) -> "Process":
        """The other bins."""
        return Process(np.maximum(self.nominal, 0), self.variance * (self.nominal >= 0), self.effects)


@dataclass(frozen=True)
class Channel:
    """The end bins are open. ``floats`` frees the normalisation of the first background."""

    name: str
    edges: FloatArray
    floats: bool = False

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    def own(self, parameter: str) -> str:
        """The name of this channel's copy of a parameter: ``template`` in SR, ``template_2017`` in SR_2017."""
        return parameter + self.name.removeprefix("SR")


# Each channel has its own parameters of these names.
NORMALISATION, BACKGROUND_STATISTICS, SIGNAL_STATISTICS = "background_normalisation", "template", "signal_template"
NORMALISATION_RANGE = (0.2, 5.0)
# Neither pyhf's tools nor combine take a negative template, so those bins are a process of their own, times −1.
DEFICIT, DEFICIT_SIGN = "signal_deficit", "deficit_sign"
ABSORPTION = "signal_absorption"


@dataclass(frozen=True)
class FitModel:
    """Channels are sorted by name, as pyhf sorts them. The first background is the one made from the data.

    ``signal`` is the net one: what the data gain over the background model, which absorbs the rest. It may be negative.
    ``sources`` gives each nuisance parameter's source of uncertainty. Without ``observed`` counts the model is blind.
    ``further`` signals, by the names of their strengths, are fitted too. They are expected at a strength of 1.
    """

    channels: tuple[Channel, ...]
    signal: Process
    backgrounds: dict[str, Process]
    sources: dict[str, str] = field(default_factory=dict)
    observed: FloatArray | None = None
    further: dict[str, Process] = field(default_factory=dict)

    def with_data(self, observed: FloatArray | None) -> "FitModel":
        return replace(self, observed=None if observed is None else np.asarray(observed, float))

    def expected(self, mu: float) -> FloatArray:
        """Asimov counts, for a signal of this strength."""
        further = sum(process.nominal for process in self.further.values())
        return np.maximum(self.background + further + mu * self.signal.nominal, 0)

    def spans(self) -> Iterator[tuple[Channel, slice]]:
        for channel, end in zip(self.channels, accumulate(one.size for one in self.channels), strict=True):
            yield channel, slice(end - channel.size, end)

    @property
    def blind(self) -> bool:
        return self.observed is None

    @property
    def floats(self) -> bool:
        return all(channel.floats for channel in self.channels)

    @property
    def background(self) -> FloatArray:
        return np.sum([process.nominal for process in self.backgrounds.values()], axis=0)

    @property
    def background_variance(self) -> FloatArray:
        return np.sum([process.variance for process in self.backgrounds.values()], axis=0)

    @property
    def simulation_variance(self) -> FloatArray:
        """Of the whole background, from its simulated processes: their statistics and their nuisance parameters."""
        simulated = list(self.backgrounds.values())[1:]
        variance = sum((process.variance for process in simulated), np.zeros(len(self.signal.nominal)))
        for name in dict.fromkeys(name for process in simulated for name in process.effects):
            moved = [process for process in self.backgrounds.values() if name in process.effects]
            variance += sum(one.nominal * (one.effects[name].up - one.effects[name].down) / 2 for one in moved) ** 2
        return variance

    @property
    def data(self) -> FloatArray:
        """The expected background while blind."""
        return self.expected(0.0) if self.observed is None else self.observed

    @property
    def sensitive_bins(self) -> BoolArray:
        """Where the signal matters."""
        information = (self.signal.nominal**2 + self.signal.variance) / self.background
        return information > _SENSITIVE * information.max()

    @property
    def fewest_signal_events(self) -> float:
        """The effective events of the signal in the thinnest of the bins where it matters."""
        return self.signal.fewest_events(self.sensitive_bins)

    @cached_property
    def fitted_signal(self) -> Process:
        """The signal, with a log-normal for each bin's own error if a bin that matters has few effective events.

        A Gaussian would let the fit remove such a signal altogether at little cost, and then no strength is excluded.
        """
        signal = self.signal
        if self.fewest_signal_events >= _FEWEST_FOR_GAUSSIAN:
            return signal
        names = [f"{one.own(SIGNAL_STATISTICS)}_bin{k}" for one in self.channels for k in range(one.size)]
        errors = np.diag(np.sqrt(signal.variance) / np.where(signal.nominal > 0, signal.nominal, np.inf))
        effects = {name: Effect.relative(error) for name, error in zip(names, errors, strict=True)}
        return Process(signal.nominal, np.zeros(len(names)), signal.effects | effects)

    @property
    def nuisances(self) -> list[str]:
        """The parameters with a unit Gaussian constraint that move some bin."""
        processes = [
            process.within(slice(None))
            for process in (*self.backgrounds.values(), self.fitted_signal, *self.further.values())
        ]
        return list(dict.fromkeys(name for process in processes for name in process.effects))

    def source_of(self, nuisance: str) -> str:
        return self.sources.get(nuisance, "signal_statistics" if nuisance.startswith(SIGNAL_STATISTICS) else nuisance)

    @property
    def best_bin(self) -> int:
        return int(np.argmax(self.signal.nominal / self.background))
