"""The branches of a file that its systematics vary. Errors have messages that follow the file's name."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

from hh4b_coffea.config.systematics import Systematic
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.layouts import Layout, Ratio, Variation, VariedJets
from hh4b_coffea.ntuples.naming import require, some, spell_out


def _key(variation: Variation, key: str, year: str) -> str:
    """What to set if a branch is missing."""
    name = f"systematics.{variation.systematic}"
    return f"{name}.{key}, or leave this sample out of {name}.samples" + f", or this year out of {name}.years" * bool(
        year
    )


def _ratio(layout: Layout, systematic: Systematic, variation: Variation, year: str, available: Available) -> Ratio:
    """A nominal branch that is part of the weight is swapped, not divided by: it may be 0."""
    assert systematic.weight
    varied, nominal = getattr(systematic.weight, variation.direction), systematic.weight.nominal
    require([varied], available, _key(variation, f"weight.{variation.direction}", year))
    require([nominal or varied], available, _key(variation, "weight.nominal", year))
    if nominal in layout.weights:
        return Ratio([varied if name == nominal else name for name in layout.weights], None)
    return Ratio([*layout.weights, varied], nominal)


def _jets(layout: Layout, systematic: Systematic, variation: Variation, year: str, available: Available) -> VariedJets:
    assert systematic.jet_pt
    key, direction = f"systematics.{variation.systematic}.jet_pt", variation.direction
    moved = {name: getattr(sides, direction) for name, sides in systematic.jet_pt.branches.items()}
    if not moved.keys() >= set(layout.dijet_masses):
        raise UserError(
            f"brings its own dijet masses, which {key} cannot move. Name their varied copies in {key}.branches, or "
            "give input.branches.pairing in place of m_lead and m_subl"
        )
    moved = {name: other for name, other in moved.items() if name in layout.movable_branches}
    require(list(moved.values()), available, _key(variation, "jet_pt.branches", year))
    names = spell_out(getattr(systematic.jet_pt, direction), available)
    return VariedJets(require(names, available, _key(variation, f"jet_pt.{direction}", year)), moved)


def with_variations(layout: Layout, systematics: Mapping[str, Systematic], year: str, available: Available) -> Layout:
    """``systematics`` are those of the file's sample. In a year that one leaves out, both its sides are nominal."""
    weights, pt = {}, {}
    for (name, systematic), direction in product(systematics.items(), ("up", "down")):
        variation, applies = Variation(name, direction), systematic.applies_in(year)
        given = layout, systematic, variation, year, available
        if systematic.weight:
            weights[variation] = _ratio(*given) if applies else Ratio(layout.weights, None)
        if systematic.jet_pt:
            pt[variation] = _jets(*given) if applies else VariedJets(layout.jets["pt"], {})
    return replace(layout, varied_weights=weights, varied_pt=pt)


def require_moved_branches(systematics: Mapping[str, Systematic], layouts: list[Layout]) -> None:
    """A name that no file reads is a mistake, and would leave the branch that was meant unmoved."""
    read = list(dict.fromkeys(name for layout in layouts for name in layout.movable_branches))
    for key, systematic in systematics.items():
        for name in systematic.jet_pt.branches if systematic.jet_pt else ():
            if name not in read:
                raise UserError(f'systematics.{key}.jet_pt.branches: the run reads no "{name}". It reads {some(read)}')
