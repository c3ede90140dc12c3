"""The branches of a file that its systematics vary."""

from collections.abc import Mapping
from dataclasses import replace

from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.config.variations import JetPtBranches, WeightBranches
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.layouts import ALL_ENTRIES, Layout, Ratio, Variation, VariedJets, WeightList
from hh4b_coffea.ntuples.naming import first_few, require, require_for_jets


def _remedy(variation: Variation, key: str, year: str) -> str:
    """What to set if a file lacks the branch that a systematic names under ``key``."""
    section = f"systematics.{variation.systematic}"
    remedy = f"{section}.{key}, or leave this sample out of {section}.samples"
    return f"{remedy}, or this year out of {section}.years" if year else remedy


def _varied_weight(
    layout: Layout, branches: WeightBranches, variation: Variation, year: str, available: Available
) -> Ratio:
    """The weight under a variation. A nominal branch that is part of it is swapped, not divided by: it may be 0."""
    varied = getattr(branches, variation.direction)
    require([varied], available, _remedy(variation, f"weight.{variation.direction}", year))
    if branches.nominal:
        require([branches.nominal], available, _remedy(variation, "weight.nominal", year))
    if branches.nominal in layout.weights:
        return Ratio([varied if name == branches.nominal else name for name in layout.weights], None)
    return Ratio([*layout.weights, varied], branches.nominal)


def _varied_jets(
    layout: Layout, branches: JetPtBranches, variation: Variation, year: str, available: Available
) -> VariedJets:
    """The jets' pT under a variation, and the flat branches that move with it."""
    direction = variation.direction
    copies = {name: getattr(sides, direction) for name, sides in branches.branches.items()}
    if any(name not in copies for name in layout.dijet_masses):
        key = f"systematics.{variation.systematic}.jet_pt"
        raise UserError(
            f"brings its own dijet masses, which {key} cannot move. Name their varied copies in {key}.branches, or "
            "give input.branches.pairing in place of m_lead and m_subl"
        )
    moved = {name: copy for name, copy in copies.items() if name in layout.movable_branches}
    require(list(moved.values()), available, _remedy(variation, "jet_pt.branches", year))
    pt = require_for_jets(getattr(branches, direction), available, _remedy(variation, f"jet_pt.{direction}", year))
    return VariedJets(pt, moved)


def with_variations(layout: Layout, systematics: Mapping[str, Systematic], year: str, available: Available) -> Layout:
    """The layout with both sides of each of the ``systematics``, which are those of the file's sample.

    In a year that a systematic leaves out, both its sides are nominal.
    """
    weights = {}
    lists = {}
    jets = {}
    for name, systematic in systematics.items():
        applies = systematic.applies_in(year)
        whole_list = Variation(name, ALL_ENTRIES)
        if systematic.weight_list and applies:
            require([systematic.weight_list], available, _remedy(whole_list, systematic.kind, year))
            lists[whole_list] = WeightList(systematic.weight_list, systematic.entries)
        elif systematic.weight_list:
            weights[whole_list] = Ratio(layout.weights, None)
        for variation in (Variation(name, "up"), Variation(name, "down")):
            if systematic.weight and applies:
                weights[variation] = _varied_weight(layout, systematic.weight, variation, year, available)
            elif systematic.weight:
                weights[variation] = Ratio(layout.weights, None)
            elif systematic.jet_pt and applies:
                jets[variation] = _varied_jets(layout, systematic.jet_pt, variation, year, available)
            elif systematic.jet_pt:
                jets[variation] = VariedJets(layout.jets["pt"], {})
    return replace(layout, varied_weights=weights, weight_lists=lists, varied_pt=jets)


def require_moved_branches(systematics: Mapping[str, Systematic], layouts: list[Layout]) -> None:
    """Refuses a name in ``jet_pt.branches`` that no file reads: it would leave the branch that was meant unmoved."""
    read = list(dict.fromkeys(name for layout in layouts for name in layout.movable_branches))
    for key, systematic in systematics.items():
        if systematic.jet_pt is None:
            continue
        for name in systematic.jet_pt.branches:
            if name not in read:
                raise UserError(
                    f'systematics.{key}.jet_pt.branches: the run reads no "{name}". It reads {first_few(read)}'
                )
