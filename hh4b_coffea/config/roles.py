"""The part that each sample plays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Kind = Literal["data", "background", "signal", "truth", "variation"]


@dataclass(frozen=True)
class Role:
    """What the sample of this ``name`` is for.

    ``key`` is its place in the config, such as signals.zz. ``categories`` are the sets of events that it feeds, each
    with its tag count: a sample that has both counts feeds two. With ``plane``, paired events outside the SR and the CR
    are kept too. A systematic's other simulation of a sample ``varies`` that.
    """

    name: str
    key: str
    kind: Kind
    categories: dict[str, int]
    plane: bool = True
    varies: "Role | None" = None

    @property
    def nominal(self) -> "Role":
        """The role by which its files are read: its own, or that of the sample which it varies."""
        return self.varies or self

    @property
    def simulated(self) -> bool:
        return self.kind != "data"

    @property
    def is_process(self) -> bool:
        """Whether it is a simulated process of the fit."""
        return self.kind in ("background", "signal")

    @property
    def needs_tags(self) -> bool:
        """Whether its files must tell each event's tag count. A signal's need not: its events are then four-tag."""
        return len(self.categories) > 1 and self.nominal.kind != "signal"

    @property
    def exported(self) -> dict[str, int]:
        """The categories in friend trees and in a user's own Runner, whose signal must be the four-tag one alone."""
        return {self.name: 4} if self.nominal.kind == "signal" else self.categories

    def key_of(self, part: str) -> str:
        """The place in the config of one of its parts, or with an empty name, of the sample itself."""
        return f"{self.key}.parts.{part}" if part else self.key

    def category(self, tags: int) -> str | None:
        """The category that takes its events of this tag count, if any does."""
        return next((name for name, count in self.categories.items() if count == tags), None)


def _process(name: str, section: str, kind: Kind, user_names: Sequence[str]) -> Role:
    """The role of a simulated process, which has a category for each tag count."""
    three_tag = f"{name}_three_tag"
    while three_tag in user_names:  # The user may have given that very name to another sample.
        three_tag += "_"
    return Role(name, f"{section}.{name}", kind, {name: 4, three_tag: 3})


def variation_role(nominal: Role, systematic: str, taken: Sequence[str]) -> Role:
    """The role of a systematic's other simulation of a sample. It has none of the names that are ``taken``."""
    name = f"{nominal.name}_{systematic}"
    while {name.lower(), f"{name}_three_tag".lower()} & set(map(str.lower, taken)):
        name += "_"
    categories = {name: 4, f"{name}_three_tag": 3}
    return Role(name, f"systematics.{systematic}.files", "variation", categories, plane=False, varies=nominal)


def roles_of(backgrounds: Sequence[str] = (), signals: Sequence[str] = ()) -> dict[str, Role]:
    """The roles of the built-in samples and of those that the user has named, in the order of the outputs."""
    user_names = [*backgrounds, *signals]
    roles = [
        Role("three_tag", "samples.three_tag", "data", {"three_tag": 3}),
        Role("four_tag", "samples.four_tag", "data", {"four_tag": 4}),
        Role("data", "samples.data", "data", {"three_tag": 3, "four_tag": 4}),
        _process("ttbar", "samples", "background", user_names),
        _process("signal", "samples", "signal", user_names),
        Role("truth", "samples.truth", "truth", {"truth": 4}, plane=False),
        *(_process(name, "backgrounds", "background", user_names) for name in backgrounds),
        *(_process(name, "signals", "signal", user_names) for name in signals),
    ]
    return {role.name: role for role in roles}


BUILT_IN = roles_of()
DATA_CATEGORIES = tuple(BUILT_IN["data"].categories)
