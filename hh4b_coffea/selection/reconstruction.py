"""From the selected jets of tagged events to their two Higgs candidates."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection.jets import Momenta, candidates, momenta, other_jets, own_candidates, working_points
from hh4b_coffea.selection.kinematics import HiggsCandidates, pair_jets
from hh4b_coffea.selection.vetoes import top_distance


class Reconstructed(NamedTuple):
    """``four`` are the candidates, regressed and in falling pT. ``places`` are theirs among the jets.

    A vetoed event is not among the paired.
    """

    four: Momenta
    places: IntArray
    others: FloatArray | None
    pairs: HiggsCandidates


def _regression(chunk: Chunk, factors: Array, rows: IntArray) -> Array:
    if (bad := ~(np.isfinite(factors) & (factors > 0)).all(axis=1)).any():
        names = '" or "'.join(branches[0] for branches in chunk.layout.regression.branches)
        raise UserError(
            f'has a factor that is not a positive number in branch "{names}" at entry '
            f"{chunk.first + rows[bad.argmax()]}. Set selection.jet_regression"
        )
    return factors.astype(np.float64)


def reconstruct(chunk: Chunk, jets: Jets, rows: IntArray, counts: IntArray, selection: Selection) -> Reconstructed:
    """``jets`` are those of the chunk's events ``rows``, which have ``counts`` of them."""
    layout, passes = chunk.layout, np.ones(len(rows), bool)
    if layout.pairing:
        chosen, passes = own_candidates(jets, rows, chunk.paired_slots()[rows])
    else:
        chosen = candidates(
            jets, counts, jets.btag if selection.candidates == "score" else working_points(jets, layout)
        )
    four = momenta(jets, chosen, layout)
    if jets.regression is not None:
        four = four.scaled(_regression(chunk, jets.regression[chosen], rows))
    order = np.argsort(-four.pt, axis=1, kind="stable")
    four = Momenta(*(np.take_along_axis(column, order, axis=1) for column in four))

    partner = np.argsort(order, axis=1)[:, :2] if layout.pairing else None
    masses = None
    if layout.dijet_masses:
        masses = np.column_stack([chunk.flat(name)[rows] for name in layout.dijet_masses]).astype(np.float64)
        masses /= layout.units_per_gev
    pairs = pair_jets(four.with_energy(), selection, partner, masses)
    if selection.top_veto:
        tagged = working_points(jets, layout)[chosen] > 0
        passes &= top_distance(momenta(jets, slice(None), layout), counts, chosen, tagged) >= selection.top_veto
    places = np.take_along_axis(chosen, order, axis=1)
    return Reconstructed(four, places, other_jets(jets, chosen, layout), pairs._replace(paired=pairs.paired & passes))
