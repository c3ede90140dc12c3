"""From the selected jets of tagged events to their two Higgs candidates, and their region of the mass plane."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.reader import Chunk, Jets
from hh4b_coffea.selection.higgs_candidates import HiggsCandidates, pair_jets
from hh4b_coffea.selection.jets import (
    ChosenJets,
    Momenta,
    highest_four,
    momenta,
    other_jets,
    skims_four,
    working_points,
)
from hh4b_coffea.selection.regions import MassRegions
from hh4b_coffea.selection.table import table_masses
from hh4b_coffea.selection.tagging import CountedJets
from hh4b_coffea.selection.vetoes import top_distance


class Reconstructed(NamedTuple):
    """The n events of a chunk that have one tag count.

    Attributes:
        rows: Which events of the chunk they are.
        jets: All their selected jets, end to end.
        candidates: (n, 4): the candidate jets, regressed and in falling pT.
        places: (n, 4): where the candidates are among the ``jets``.
        soft_or_forward: Their jets that pass only the cuts for a VBF jet.
        others: (n, 4, 4): up to four further jets, or None if no event has any.
        pairs: The Higgs candidates. A vetoed event is not among the paired.
        region: The region of its two masses, whether the event is paired or not.
    """

    rows: IntArray
    jets: Jets
    candidates: Momenta
    places: IntArray
    soft_or_forward: Jets
    others: FloatArray | None
    pairs: HiggsCandidates
    region: IntArray

    def further_jets(self) -> Jets:
        """Every jet but the candidates, by event and in falling pT."""
        is_further = np.ones(len(self.jets.pt), bool)
        is_further[self.places] = False
        return self.jets.take(is_further).joined_with(self.soft_or_forward)


def reconstruct(chunk: Chunk, counted: CountedJets, tags: int, selection: Selection) -> Reconstructed:
    """Choose the candidates of the events that have this tag count, pair them, and apply the vetoes."""
    layout = chunk.layout
    has_these_tags = counted.tags == tags
    rows = np.flatnonzero(has_these_tags)
    if layout.table:
        return _without_jets(rows, counted.jets, table_masses(chunk, layout.table, rows), selection)
    jets = counted.jets.take(has_these_tags[counted.jets.event])
    n_jets = counted.n_jets[rows]

    chosen, passes = _choose_candidates(chunk, jets, rows, n_jets, selection)
    candidates = momenta(jets, chosen, layout)
    if jets.regression is not None:
        candidates = candidates.scaled(_checked_regression(chunk, jets.regression[chosen], rows))
    pt_order = np.argsort(-candidates.pt, axis=1, kind="stable")
    candidates = candidates.in_order(pt_order)

    # A skim lists its leading dijet first. These are the ranks in pT of those two jets.
    skims_partner = np.argsort(pt_order, axis=1)[:, :2] if layout.pairing else None
    pairs = pair_jets(candidates.with_energy(), selection, skims_partner, _skims_masses(chunk, rows))
    if selection.top_veto:
        is_tagged = working_points(jets, layout)[chosen] > 0
        passes &= top_distance(momenta(jets, slice(None), layout), n_jets, chosen, is_tagged) >= selection.top_veto
    return Reconstructed(
        rows=rows,
        jets=jets,
        candidates=candidates,
        places=np.take_along_axis(chosen, pt_order, axis=1),
        soft_or_forward=counted.soft_or_forward.take(has_these_tags[counted.soft_or_forward.event]),
        others=other_jets(jets, chosen, layout),
        pairs=pairs._replace(paired=pairs.paired & passes),
        region=MassRegions.of(selection).codes(pairs.values["m_lead"], pairs.values["m_subl"]),
    )


def _without_jets(rows: IntArray, no_jets: Jets, masses: FloatArray, selection: Selection) -> Reconstructed:
    """The events of a table. One counts as paired if it has all its ``masses``."""
    has_its_masses = np.asarray(np.isfinite(masses).all(axis=0))
    return Reconstructed(
        rows=rows,
        jets=no_jets,
        candidates=Momenta(*np.zeros((5, len(rows), 0))),
        places=np.zeros((len(rows), 0), int),
        soft_or_forward=no_jets,
        others=None,
        pairs=HiggsCandidates(has_its_masses, values={}, partner=np.zeros((len(rows), 2), np.int8)),
        region=MassRegions.of(selection).codes(*masses),
    )


def _choose_candidates(chunk: Chunk, jets: Jets, rows: IntArray, n_jets: IntArray, selection: Selection) -> ChosenJets:
    if chunk.layout.pairing:
        return skims_four(jets, rows, chunk.paired_slots()[rows])
    rank = jets.btag if selection.candidates == "score" else working_points(jets, chunk.layout)
    return ChosenJets(highest_four(jets, n_jets, rank), valid=np.ones(len(rows), bool))


def _checked_regression(chunk: Chunk, factors: Array, rows: IntArray) -> Array:
    """The (n, 4) factors of the candidates in double precision, if all are positive numbers."""
    is_bad = ~(np.isfinite(factors) & (factors > 0)).all(axis=1)
    if is_bad.any():
        names = '" or "'.join(branches[0] for branches in chunk.layout.regression.branches)
        raise UserError(
            f'has a factor that is not a positive number in branch "{names}" at entry '
            f"{chunk.first + rows[is_bad.argmax()]}. Set selection.jet_regression"
        )
    return factors.astype(np.float64)


def _skims_masses(chunk: Chunk, rows: IntArray) -> FloatArray | None:
    """(n, 2): the dijet masses that a skim has stored, in GeV. None if the layout names none."""
    if not chunk.layout.dijet_masses:
        return None
    masses = np.column_stack([chunk.flat(name)[rows] for name in chunk.layout.dijet_masses])
    return masses.astype(np.float64) / chunk.layout.units_per_gev
