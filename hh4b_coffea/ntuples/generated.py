"""The sum of generator weights before any skim, which normalises simulation."""

import math
from typing import Any

from hh4b_coffea.errors import UserError

_BRANCHES = ("genEventSumw", "genEventSumw_")


def generated_weight(file: Any, entries: int, key: str) -> float:
    """From an open file's ``Runs`` tree. ``key`` is the sample's place in the config."""
    advice = f"Set {key}.sum_of_weights to the sum of the generator weights before any skim"
    if "Runs" not in file:
        raise UserError(f"has no Runs tree, which its cross_section needs. {advice}")
    runs = file["Runs"]
    branch = next((name for name in _BRANCHES if name in set(runs.keys())), None)
    if branch is None or (entries and not runs.num_entries):
        raise UserError(f"has no genEventSumw in its Runs tree, which its cross_section needs. {advice}")
    sums = runs[branch].array().tolist()
    if not all(isinstance(one, int | float) and math.isfinite(one) for one in sums):
        raise UserError(f"has a {branch} in its Runs tree that is not a finite number. {advice}")
    return math.fsum(sums)
