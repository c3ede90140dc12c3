"""The part that each sample plays."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["data", "background", "signal", "truth"]


@dataclass(frozen=True)
class Role:
    """``key`` is the sample's place in the config. ``categories`` are the sets of events that it feeds, with their tag
    count. With ``plane``, paired events outside the SR and the CR are kept too.
    """

    name: str
    key: str
    kind: Kind
    categories: dict[str, int]
    plane: bool = True

    @property
    def simulated(self) -> bool:
        return self.kind != "data"

    @property
    def is_process(self) -> bool:
        """Whether it is a simulated process of the fit."""
        return self.kind in ("background", "signal")

    def key_of(self, part: str) -> str:
        return f"{self.key}.parts.{part}" if part else self.key

    def category(self, tags: int) -> str | None:
        return next((name for name, own in self.categories.items() if own == tags), None)


def _built_in(name: str, kind: Kind, categories: dict[str, int], plane: bool = True) -> tuple[str, Role]:
    return name, Role(name, f"samples.{name}", kind, categories, plane)


BUILT_IN = dict(
    [
        _built_in("three_tag", "data", {"three_tag": 3}),
        _built_in("four_tag", "data", {"four_tag": 4}),
        _built_in("data", "data", {"three_tag": 3, "four_tag": 4}),
        _built_in("ttbar", "background", {"ttbar": 4, "ttbar_three_tag": 3}),
        _built_in("signal", "signal", {"signal": 4}),
        _built_in("truth", "truth", {"truth": 4}, plane=False),
    ]
)
DATA_CATEGORIES = tuple(BUILT_IN["data"].categories)


def _process(name: str, kind: Kind, names: list[str]) -> Role:
    three_tag = f"{name}_three_tag"
    while three_tag in names:  # The user may have given that very name to another sample.
        three_tag += "_"
    return Role(name, f"{kind}s.{name}", kind, {name: 4, three_tag: 3})


def roles_of(backgrounds: list[str], signals: list[str]) -> dict[str, Role]:
    """Of the built-in samples, and of those that the user has named."""
    roles = BUILT_IN | {name: _process(name, "background", backgrounds + signals) for name in backgrounds}
    return roles | {name: Role(name, f"signals.{name}", "signal", {name: 4}, plane=False) for name in signals}
