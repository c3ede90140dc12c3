"""From the names in a config to those of a file, with advice where one is missing."""

import difflib
import re
from itertools import count, takewhile

from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available


def spell_out(names: list[str], available: Available) -> list[str]:
    """A pattern in which {i} counts the jets stands for at least four branches."""
    if len(names) != 1 or "{i}" not in names[0]:
        return names
    if "[{i}]" in names[0]:
        return [names[0].replace("[{i}]", "[]")]
    first = 0 if names[0].replace("{i}", "0") in available or names[0].replace("{i}", "1") not in available else 1
    spelt = (names[0].replace("{i}", str(i)) for i in count(first))
    return [*(next(spelt) for _ in range(4)), *takewhile(available.__contains__, spelt)]


def some(names: list[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (", …" if len(names) > most else "") if names else "none"


def btag_advice(available: Available) -> str:
    taggers = {
        match[1] for name in available if (match := re.fullmatch(r"(?:BTagging_|AnalysisJets)\w+[.:](\w+)_pb", name))
    }
    if taggers:
        return f"Its taggers: {some(sorted(taggers))}"
    not_of_jets = ("FatJet", "SubJet", "btagWeight", "HLT_", "L1_")
    names = sorted(name for name in available if "btag" in name.lower() and not name.startswith(not_of_jets))
    return f"Its b-tag branches: {some(names, 40)}"


def require(names: list[str], available: Available, key: str) -> list[str]:
    for name in names:
        if name not in available:
            nearest = difflib.get_close_matches(name, list(available), n=3)
            advice = btag_advice(available) if key.startswith("input.btag") else f"The nearest: {some(nearest)}"
            raise UserError(f'has no branch "{name}". Set {key}. {advice}')
    return names
