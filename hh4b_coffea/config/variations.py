"""The keys that say how a systematic varies its samples, if it is no plain rate."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hh4b_coffea.arrays import Array, FloatArray
from hh4b_coffea.config.fit import Edges
from hh4b_coffea.config.names import keys_as_text
from hh4b_coffea.config.samples import PART_KEYS, Dataset, SampleKeys
from hh4b_coffea.sections import Names, Positive, Section, Text

_LONGEST_LIST = 2000


class WeightBranches(Section):
    """The branches of a varied factor on the weight. With a ``nominal`` one, each counts as its ratio to that."""

    up: Text
    down: Text
    nominal: Text | None = None


class VariedBranch(Section):
    """The two varied copies of a flat branch."""

    up: Text
    down: Text


class JetPtBranches(Section):
    """The branches of the jets' varied pT. ``branches`` has the copies of any flat branch that moves with it."""

    up: Annotated[Names, Field(min_length=1)]
    down: Annotated[Names, Field(min_length=1)]
    branches: dict[Text, VariedBranch] = {}


class Factor(Section):
    """A factor on each event's weight, by its bin of a ``variable``. Without ``down``, that is 1 / ``up``."""

    variable: Text
    edges: Edges
    up: list[Positive]
    down: list[Positive] | None = None

    @model_validator(mode="after")
    def _one_for_each_bin(self) -> Self:
        bins = len(self.edges) - 1
        if len(self.up) != bins or len(self.up if self.down is None else self.down) != bins:
            raise ValueError(f"its edges make {bins} bin(s), so up and down each need {bins} factor(s)")
        return self

    def at(self, values: Array) -> FloatArray:
        """(up and down, events). The end bins are open, and an event with no value keeps its weight."""
        up = np.array(self.up)
        by_bin = np.array([up, self.down or 1 / up])
        bins = np.searchsorted(self.edges[1:-1], values, side="right")
        return np.where(np.isfinite(values), by_bin[:, bins], 1.0)


class OtherSample(Dataset):
    """Another simulation of a sample. It is read and normalised as that is, unless its own keys say otherwise."""

    parts: Annotated[dict[Text, Dataset], BeforeValidator(keys_as_text)] = {}

    @property
    def has_sum_of_weights(self) -> bool:
        return any(dataset.sum_of_weights for dataset in (self, *self.parts.values()))

    def in_place_of(self, nominal: SampleKeys, key: str) -> SampleKeys:
        """Its keys as a sample. A ``ValueError`` names its ``key``, if its parts are not the ``nominal`` ones."""
        if self.parts.keys() != nominal.parts.keys():
            raise ValueError(f"{key} must have the parts of its sample: {', '.join(nominal.parts) or 'that has none'}")

        def normalised(other: Dataset, like: Dataset) -> dict[str, Any]:
            keys = {name: getattr(other, name) for name in PART_KEYS}
            return keys | {
                "scale": other.scale * like.scale,
                "cross_section": other.cross_section or like.cross_section,
            }

        parts = {name: normalised(part, nominal.parts[name]) for name, part in self.parts.items()}
        return SampleKeys.model_validate(normalised(self, nominal) | {"parts": parts, "input": nominal.input})


def _spelt_out(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if given.keys() != {"first", "last"} or not all(str(end).isdecimal() for end in given.values()):
        raise ValueError("must be a list such as [0, 1, 3], or a range such as {first: 1, last: 100}")
    return list(range(int(given["first"]), min(int(given["last"]), _LONGEST_LIST) + 1))


# Places in a list of weights, from 0.
Entries = Annotated[
    list[Annotated[int, Field(ge=0, lt=_LONGEST_LIST)]], Field(min_length=1), BeforeValidator(_spelt_out)
]
