"""From the names in a config to those of a file, with advice where one is missing."""

import difflib
import re

from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available

_ATLAS_TAGGER = re.compile(r"(?:BTagging_|AnalysisJets)\w+[.:](?P<tagger>\w+)_pb")
_NOT_OF_JETS = ("FatJet", "SubJet", "btagWeight", "HLT_", "L1_")


def spell_out(names: list[str], available: Available) -> list[str]:
    """The branches of a jet quantity, with any pattern in which {i} counts the jets written out.

    A pattern stands for four branches, and for as many more as the file has. They count from 0, or else from 1.
    """
    if len(names) != 1 or "{i}" not in names[0]:
        return names
    pattern = names[0]
    if "[{i}]" in pattern:  # These are all the elements of one branch.
        return [pattern.replace("[{i}]", "[]")]

    def of_jet(number: int) -> str:
        return pattern.replace("{i}", str(number))

    first = 1 if of_jet(0) not in available and of_jet(1) in available else 0
    stop = first + 4
    while of_jet(stop) in available:
        stop += 1
    return [of_jet(number) for number in range(first, stop)]


def first_few(names: list[str], most: int = 20) -> str:
    """The first of the names, as a message lists them."""
    if not names:
        return "none"
    listed = ", ".join(names[:most])
    return f"{listed}, …" if len(names) > most else listed


def btag_advice(available: Available) -> str:
    """A sentence with what a file offers for ``input.btag.branch``."""
    matches = [_ATLAS_TAGGER.fullmatch(name) for name in available]
    taggers = {match["tagger"] for match in matches if match}
    if taggers:
        return f"Its taggers: {first_few(sorted(taggers))}"
    names = sorted(name for name in available if "btag" in name.lower() and not name.startswith(_NOT_OF_JETS))
    return f"Its b-tag branches: {first_few(names, 40)}"


def require(names: list[str], available: Available, key: str) -> list[str]:
    """The ``names``, if the file has all those branches. If not, the error tells the user to set the ``key``."""
    for name in names:
        if name in available:
            continue
        if key.startswith("input.btag"):
            advice = btag_advice(available)
        else:
            advice = f"The nearest: {first_few(difflib.get_close_matches(name, list(available), n=3))}"
        raise UserError(f'has no branch "{name}". Set {key}. {advice}')
    return names


def require_for_jets(names: list[str], available: Available, key: str) -> list[str]:
    """Like ``require``, for the branches of a jet quantity, which may be given as a pattern."""
    return require(spell_out(names, available), available, key)
