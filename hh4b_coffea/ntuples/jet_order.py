"""A check that the jets' branches still belong together, once a plug-in has replaced some of them."""

import numpy as np

from hh4b_coffea.arrays import BoolArray, FloatArray, IntArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import WithColumns
from hh4b_coffea.ntuples.columns import Columns
from hh4b_coffea.ntuples.layouts import Layout

_LEAST_MOVE = 0.5  # In η or φ, summed over an event's jets. No correction moves them so far.
_FEWEST_SORTED = 10  # Events. A correction may put fewer in order of pT by chance.


class _Replaced:
    """One quantity of the jets, as it is ``stored`` and as the plug-in has ``made`` it. Padding is 0."""

    def __init__(self, stored: FloatArray, made: FloatArray, counts: IntArray) -> None:
        self.stored = np.nan_to_num(stored.astype(float))
        self.made = np.nan_to_num(made.astype(float))
        self._events = len(counts)
        self._event = np.repeat(np.arange(len(counts)), counts)

    def _moved(self, made: FloatArray, stored: FloatArray) -> FloatArray:
        return np.bincount(self._event, np.abs(made - stored), self._events).astype(float)

    def _in_rising_order(self, values: FloatArray) -> FloatArray:
        return values[np.lexsort((values, self._event))]

    def _has_a_rise(self, values: FloatArray) -> BoolArray:
        rises = (np.diff(values) > 0) & (np.diff(self._event) == 0)
        return np.bincount(self._event[1:], rises, self._events) > 0

    @property
    def is_shuffled(self) -> bool:
        """Whether most of the events that have changed much have only traded their values among their jets."""
        moved = self._moved(self.made, self.stored)
        has_moved = moved > _LEAST_MOVE
        if not has_moved.any():
            return False
        left = self._moved(self._in_rising_order(self.made), self._in_rising_order(self.stored))
        return bool((left < moved / 10)[has_moved].mean() > 0.5)

    @property
    def is_newly_sorted(self) -> bool:
        """Whether the values now fall in every event, and did not before."""
        return not self._has_a_rise(self.made).any() and self._has_a_rise(self.stored).sum() >= _FEWEST_SORTED


def require_one_order(chunk: Columns, layout: Layout) -> None:
    """Refuse a chunk in which a plug-in has put some of the jets' branches in another order than the rest."""
    source = chunk.source
    if not isinstance(source, WithColumns):
        return
    from_the_file = [name for name in layout.jet_branches if source.column_for(name) is None]
    if not from_the_file:
        return

    replaced = {}
    for quantity in ("pt", "eta", "phi"):
        names = layout.jets[quantity]
        if source.column_for(names[0]) and all(name in source.stored for name in names):
            stored = Columns(source.stored, chunk.first, chunk.size).lists(names)
            made = chunk.lists(names)
            if np.array_equal(stored.counts, made.counts):
                replaced[quantity] = _Replaced(stored.values, made.values, made.counts)
    directions = [replaced[quantity] for quantity in ("eta", "phi") if quantity in replaced]
    if directions:
        is_reordered = all(direction.is_shuffled for direction in directions)
    else:
        is_reordered = "pt" in replaced and replaced["pt"].is_newly_sorted
    if is_reordered:
        raise UserError(
            f'has its jets in another order in "{layout.jets[next(iter(replaced))][0]}" than in '
            f'{", ".join(from_the_file)}. Leave them in their order, or return the whole collection, as {{"Jet": jets}}'
        )
