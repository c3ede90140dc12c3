"""The columns of a datacard's table: each process in each channel. Its text and its shapes are both made of these."""

from collections.abc import Mapping
from typing import NamedTuple

from hh4b_coffea.outputs.cards.process_names import deficit_of, further_process
from hh4b_coffea.stats.model import Channel, FitModel
from hh4b_coffea.stats.processes import Process


class CardColumn(NamedTuple):
    """The part of a ``process`` that lies in one ``channel``.

    ``number`` counts from 0 down for what combine's own strength scales, and from 1 up for the rest. So a further
    signal counts as a background, which a free parameter scales: its ``strength``. A column that ``is_deficit`` holds
    the size of a signal's negative bins.
    """

    channel: Channel
    name: str
    number: int
    process: Process
    strength: str | None
    is_deficit: bool


class _CardProcess(NamedTuple):
    """A process in all channels, with the fields that its columns have."""

    name: str
    process: Process
    strength: str | None = None
    is_deficit: bool = False


def _split_by_sign(signals: list[_CardProcess]) -> list[_CardProcess]:
    """The positive bins of each signal, and then the negative bins of each."""
    excesses = [signal._replace(process=signal.process.excess) for signal in signals]
    deficits = [
        signal._replace(name=deficit_of(signal.name), process=signal.process.deficit, is_deficit=True)
        for signal in signals
    ]
    return excesses + deficits


def _by_number(model: FitModel, signals: Mapping[str, Process]) -> dict[int, _CardProcess]:
    of_interest = [_CardProcess(name, process) for name, process in signals.items()]
    backgrounds = [_CardProcess(name, process) for name, process in model.backgrounds.items()]
    further = [
        _CardProcess(further_process(strength), process, strength) for strength, process in model.further.items()
    ]
    numbered = {-place: signal for place, signal in enumerate(_split_by_sign(of_interest))}
    return numbered | dict(enumerate(backgrounds + _split_by_sign(further), start=1))


def card_columns(model: FitModel, signals: Mapping[str, Process]) -> list[CardColumn]:
    """The columns of a model whose signal of interest is these processes, by name. One with no events is left out."""
    numbered = _by_number(model, signals)
    columns = []
    for channel, bins in model.spans():
        for number, (name, process, strength, is_deficit) in numbered.items():
            if process.nominal[bins].sum() > 0:
                columns.append(CardColumn(channel, name, number, process.within(bins), strength, is_deficit))
    return columns


def shape_nuisances(columns: list[CardColumn]) -> set[str]:
    """The nuisance parameters that change the shape of some column. The others change only rates."""
    shaping = set()
    for column in columns:
        shaping |= column.process.effects.keys() - column.process.rates.keys()
    return shaping
