"""What a classifier sees of an event, laid out as the compiled passes read it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, BoolArray, FloatArray, IntArray
from hh4b_coffea.background.compiling.lanes import WIDTH
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks import whole_event
from hh4b_coffea.background.networks.features import DIJET_INPUTS, QUADJET_INPUTS, network_inputs
from hh4b_coffea.background.networks.hypothesis import HYPOTHESIS_INPUTS, MASS, SECOND_MASS, EventMasses, Hypothesis
from hh4b_coffea.background.networks.network import empty_vectors
from hh4b_coffea.work.tasks import Pool

_BLOCK, _BLOCKS_AT_ONCE = 1024 * WIDTH, 16
Detail = Literal["coarse", "whole", "massless"]


class ScaledVariable(NamedTuple):
    """A user's variable x as an input: asinh((x − centre) / width), with x held within its range in the training."""

    name: str
    centre: float
    width: float
    low: float
    high: float

    @classmethod
    def of(cls, name: str, events: Events) -> "ScaledVariable":
        low, below, centre, above, high = np.quantile(
            events.values[name].astype(float), [0, 0.16, 0.5, 0.84, 1]
        ).tolist()
        return cls(name, centre, (above - below) / 2 or high - low or 1.0, low, high)

    def input(self, events: Events) -> FloatArray:
        return np.arcsinh(
            (np.clip(events.values[self.name].astype(float), self.low, self.high) - self.centre) / self.width
        )


@dataclass(frozen=True)
class View:
    """``detail`` is the coarse inputs alone, the whole event, or the whole event with its jets made massless.

    ``rest`` adds the other jets and the top-quark candidates. With more than one of ``years``, the year is seen too.
    Last come the ``variables``, and how well the event fits a ``hypothesis``: its own if it has one, or else this one.
    """

    detail: Detail
    rest: bool
    years: int
    variables: tuple[ScaledVariable, ...] = ()
    hypothesis: Hypothesis | None = None

    @classmethod
    def of(cls, events: Events, label: BoolArray, detail: Detail, variables: Sequence[str] = ()) -> "View":
        """All that both classes have to show. Other jets that only one has are its skim's doing, and no physics."""
        has_others = events.others[:, 0, 0] > 0
        rest = bool(has_others[label].any() and has_others[~label].any())
        scaled = tuple(ScaledVariable.of(name, events) for name in variables)
        return cls(
            detail, rest, int(events.year.max()) + 1, scaled, Hypothesis(500.0) if MASS in events.values else None
        )

    def _event_inputs(self, events: Events) -> list[FloatArray]:
        # Of four jets alone, the dijets say all that FvT can use: more inputs only raise its held-out loss.
        is_bare = self.detail == "whole" and not self.rest
        inputs = [] if is_bare else whole_event.candidate_inputs(events.jets, self.detail == "coarse")
        if self.rest:
            inputs += whole_event.rest_inputs(events.jets, events.others, self.detail == "coarse")
        if self.years > 1:
            inputs += [(events.year == year) - 1 / self.years for year in range(self.years)]
        return inputs

    @property
    def event_inputs(self) -> int:
        return (
            len(self._event_inputs(Events(np.ones((0, 4, 4)))))
            + len(self.variables)
            + HYPOTHESIS_INPUTS * bool(self.hypothesis)
        )

    @property
    def size(self) -> int:
        return self.event_inputs + (6 * DIJET_INPUTS + 3 * QUADJET_INPUTS) * (self.detail != "coarse")

    def inputs(self, events: Events) -> FloatArray:
        """(inputs, events)."""
        if self.detail == "massless":
            events = replace(events, jets=events.jets * [1, 1, 1, 0], others=events.others * [1, 1, 1, 0])
        dijets = [] if self.detail == "coarse" else list(network_inputs(events.jets))
        rows = [*dijets, *self._event_inputs(events), *(one.input(events) for one in self.variables)]
        if self.hypothesis:
            masses = (
                events.values.get(key, usual) for key, usual in zip((MASS, SECOND_MASS), self.hypothesis, strict=True)
            )
            rows += list(EventMasses.of(events.jets).inputs(*masses))
        return np.array(rows, np.float32)


def _vectors(view: View, events: Events) -> FloatArray:
    inputs = view.inputs(events)
    return inputs.reshape(len(inputs), -1, WIDTH).transpose(1, 0, 2)


@dataclass(frozen=True)
class Lanes:
    """Events dealt into vectors of 16, each of one fold. ``event`` is (vectors, 16), with −1 in an empty lane."""

    event: IntArray
    fold: IntArray

    @classmethod
    def of(cls, fold: IntArray, order: IntArray) -> "Lanes":
        """Within a fold the events keep the given order."""
        members = [order[fold[order] == k] for k in range(fold.max(initial=0) + 1)]
        rows = [np.append(one, np.full(-len(one) % WIDTH, -1)).reshape(-1, WIDTH) for one in members]
        return cls(np.concatenate(rows), np.repeat(np.arange(len(rows)), [len(one) for one in rows]))

    def dealt(self, values: Array) -> FloatArray:
        return np.where(self.event >= 0, values[self.event], 0).astype(np.float32)

    def gathered(self, values: FloatArray) -> FloatArray:
        """The reverse of ``dealt``."""
        filled = self.event >= 0
        out = np.empty(filled.sum())
        out[self.event[filled]] = values[filled]
        return out

    def inputs(self, view: View, events: Events, pool: Pool) -> FloatArray:
        """(vectors, inputs, 16). An empty lane repeats the last event."""
        out, flat = empty_vectors(self.event.size, view.size), self.event.ravel()
        starts = range(0, len(flat), _BLOCK)
        for group in range(0, len(starts), _BLOCKS_AT_ONCE):  # Each block is a copy of its events.
            blocks = [events[flat[start : start + _BLOCK]] for start in starts[group : group + _BLOCKS_AT_ONCE]]
            for start, block in zip(starts[group:], pool.map(_vectors, view, blocks), strict=False):
                out[start // WIDTH : start // WIDTH + len(block)] = block
        return out
