"""One statistical model, on plain arrays, which the likelihood, the pyhf workspace and the datacard all describe.

Every array holds the bins of all channels, one channel after another.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.stats.processes import Effect, Process, nuisances_of
from hh4b_coffea.stats.signals import MU, SignalComponent

# Each channel has its own parameters of these names. The last two are the statistical errors of single bins.
NORMALISATION = "background_normalisation"
BACKGROUND_STATISTICS = "template"
SIGNAL_STATISTICS = "signal_template"
NORMALISATION_RANGE = (0.2, 5.0)
# Some sources of uncertainty. The last two are the user's systematics: those of the first background alone, and others.
SIGNAL_STATISTICS_SOURCE = "signal_statistics"
MULTIJET_SOURCE = "multijet"
SIMULATION_SOURCE = "simulation"
_OF_SYSTEMATICS = (MULTIJET_SOURCE, SIMULATION_SOURCE)

# In effective events: a bin with fewer is too thin to be trusted, and a signal with fewer has log-normal errors.
HANDFUL = 10
_FEWEST_FOR_GAUSSIAN = 25
# The signal matters in a bin that has this much of the best bin's sensitivity.
_SENSITIVE = 0.1


def prefixed(prefix: str, name: str) -> str:
    """The name of something that belongs to one analysis alone. Its ``prefix`` may be empty."""
    return f"{prefix}_{name}" if prefix else name


def channel_suffix(channel: str, prefix: str) -> str:
    """What tells a channel from the others: nothing for SR, and ``_2017`` for SR_2017."""
    return channel.removeprefix(prefixed(prefix, "SR"))


@dataclass(frozen=True)
class Channel:
    """The bins between some ``edges``, of which the end ones are open.

    If it ``floats``, the normalisation of the first background is free there. Its ``name`` begins with the ``prefix``.
    """

    name: str
    edges: FloatArray
    floats: bool = False
    prefix: str = ""

    @property
    def size(self) -> int:
        """The number of bins."""
        return len(self.edges) - 1

    def parameter(self, name: str) -> str:
        """The name of this channel's copy of a parameter: ``template`` in SR, and ``template_2017`` in SR_2017."""
        return prefixed(self.prefix, name) + channel_suffix(self.name, self.prefix)


def channel_spans(channels: Sequence[Channel]) -> Iterator[tuple[Channel, slice]]:
    """Each channel, with the place of its bins among those of all."""
    first_bin = 0
    for channel in channels:
        yield channel, slice(first_bin, first_bin + channel.size)
        first_bin += channel.size


@dataclass(frozen=True)
class FitModel:
    """The signal and the backgrounds that are expected in some channels, and the counts that were seen there.

    - ``channels`` are sorted by name, as pyhf sorts them.
    - ``components`` are the signals, each with a strength of its own. One is ``MU``. A signal's bins may be negative.
    - ``backgrounds`` is by name. The first is the one made from the data, and the others are simulated.
    - ``sources`` gives each nuisance parameter's source of uncertainty, by which the error on μ is broken down.
    - Without ``observed`` counts the model is blind.
    """

    channels: tuple[Channel, ...]
    components: tuple[SignalComponent, ...]
    backgrounds: dict[str, Process]
    sources: dict[str, str] = field(default_factory=dict)
    observed: FloatArray | None = None

    def with_data(self, observed: FloatArray | None) -> "FitModel":
        """The same model with these counts, or blind with None."""
        return replace(self, observed=None if observed is None else np.asarray(observed, float))

    def with_signal(self, signal: Process) -> "FitModel":
        """The same model, in which μ scales this process."""
        further = [component for component in self.components if component.strength != MU]
        return replace(self, components=(SignalComponent(signal), *further))

    def within(self, names: Collection[str]) -> "FitModel":
        """The model of only the channels with these names."""
        bins = np.concatenate([np.full(channel.size, channel.name in names) for channel in self.channels])
        return replace(
            self,
            channels=tuple(channel for channel in self.channels if channel.name in names),
            components=tuple(replace(part, process=part.process.within(bins)) for part in self.components),
            backgrounds={name: process.within(bins) for name, process in self.backgrounds.items()},
            observed=None if self.observed is None else self.observed[bins],
        )

    def spans(self) -> Iterator[tuple[Channel, slice]]:
        """Each channel, with the place of its bins in the model's arrays."""
        return channel_spans(self.channels)

    @cached_property
    def _by_strength(self) -> dict[str, Process]:
        return {component.strength: component.process for component in self.components}

    @property
    def signal(self) -> Process:
        """The signal of interest: all that μ scales, at μ = 1."""
        return self._by_strength[MU]

    @property
    def further(self) -> dict[str, Process]:
        """The signals that are fitted beside it, by the names of their strengths. Each is expected at a strength of 1.

        The fit gives them no statistical errors.
        """
        return {strength: process for strength, process in self._by_strength.items() if strength != MU}

    @property
    def prefix(self) -> str:
        """What begins the names of its channels, and of the parameters that no other analysis shares."""
        return self.channels[0].prefix

    @property
    def blind(self) -> bool:
        return self.observed is None

    @property
    def floats(self) -> bool:
        """Whether the background's normalisation is free in every channel."""
        return all(channel.floats for channel in self.channels)

    @property
    def background(self) -> FloatArray:
        """The nominal counts of all backgrounds together."""
        return np.sum([process.nominal for process in self.backgrounds.values()], axis=0)

    @property
    def background_variance(self) -> FloatArray:
        """The statistical variance of all backgrounds together."""
        return np.sum([process.variance for process in self.backgrounds.values()], axis=0)

    def _background_shift(self, nuisance: str) -> FloatArray:
        """Half the difference of the whole background between +1σ and −1σ of a nuisance parameter."""
        shift = np.zeros(len(self.background))
        for process in self.backgrounds.values():
            if nuisance in process.effects:
                up, down = process.effects[nuisance]
                shift += process.nominal * (up - down) / 2
        return shift

    @property
    def systematic_shifts(self) -> list[FloatArray]:
        """What each parameter of the simulated backgrounds, or of the user's on the first, does to all, at 1σ."""
        first, *simulated = self.backgrounds.values()
        of_the_user = [nuisance for nuisance in first.effects if self.source_of(nuisance) in _OF_SYSTEMATICS]
        return [self._background_shift(nuisance) for nuisance in dict.fromkeys(nuisances_of(simulated) + of_the_user)]

    @property
    def systematic_variance(self) -> FloatArray:
        """The variance of the whole background from those, and from the simulated backgrounds' statistics."""
        _, *simulated = self.backgrounds.values()
        variance = np.zeros(len(self.background))
        for process in simulated:
            variance += process.variance
        for shift in self.systematic_shifts:
            variance += shift**2
        return variance

    def expected(self, mu: float) -> FloatArray:
        """The Asimov counts, for a signal of this strength."""
        further = sum(process.nominal for process in self.further.values())
        return np.maximum(self.background + further + mu * self.signal.nominal, 0)

    @property
    def data(self) -> FloatArray:
        """The counts that are fitted: the observed ones, or while blind those expected with μ = 0."""
        return self.expected(0.0) if self.observed is None else self.observed

    @property
    def best_bin(self) -> int:
        """The bin with the most signal for its background."""
        return int(np.argmax(self.signal.nominal / self.background))

    @property
    def sensitive_bins(self) -> BoolArray:
        """The bins in which the signal matters."""
        information = (self.signal.nominal**2 + self.signal.variance) / self.background
        return information > _SENSITIVE * information.max()

    @property
    def fewest_signal_events(self) -> float:
        """The effective events of the signal in the thinnest of the bins where it matters."""
        return self.signal.fewest_events(self.sensitive_bins)

    def _signal_errors_as_effects(self) -> dict[str, Effect]:
        """A log-normal for the statistical error of each of the signal's positive bins."""
        names = []
        for channel in self.channels:
            names += [f"{channel.parameter(SIGNAL_STATISTICS)}_bin{number}" for number in range(channel.size)]
        signal = self.signal
        relative_error = np.sqrt(signal.variance) / np.where(signal.nominal > 0, signal.nominal, np.inf)
        in_one_bin_each = np.diag(relative_error)
        return {name: Effect.relative(change) for name, change in zip(names, in_one_bin_each, strict=True)}

    @cached_property
    def fitted_signal(self) -> Process:
        """The signal as the fit takes it: if it is thin in a bin that matters, its bins' errors are log-normal.

        A Gaussian would let the fit remove such a signal altogether at little cost, and then no strength is excluded.
        """
        signal = self.signal
        if self.fewest_signal_events >= _FEWEST_FOR_GAUSSIAN:
            return signal
        no_variance = np.zeros(len(signal.nominal))
        return Process(signal.nominal, no_variance, signal.effects | self._signal_errors_as_effects())

    @property
    def processes(self) -> list[Process]:
        """All that is fitted: the signal of interest, then the backgrounds, and then any further signals."""
        return [self.fitted_signal, *self.backgrounds.values(), *self.further.values()]

    @property
    def nuisances(self) -> list[str]:
        """The parameters with a unit Gaussian constraint that move some bin, the backgrounds' first."""
        processes = [*self.backgrounds.values(), self.fitted_signal, *self.further.values()]
        return list(dict.fromkeys(name for process in processes for name in process.moved_by()))

    def source_of(self, nuisance: str) -> str:
        """The source of uncertainty that a nuisance parameter belongs to. One that has none is its own."""
        if nuisance in self.sources:
            return self.sources[nuisance]
        return SIGNAL_STATISTICS_SOURCE if nuisance.startswith(prefixed(self.prefix, SIGNAL_STATISTICS)) else nuisance
