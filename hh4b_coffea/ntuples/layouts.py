"""Which branches of a file hold what."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hh4b_coffea.ntuples.formats import TaggerLink, is_generator_weight


class Variation(NamedTuple):
    systematic: str
    direction: str


class Ratio(NamedTuple):
    """A varied weight: the product of some branches, over another if there is one."""

    factors: list[str]
    divisor: str | None


class VariedJets(NamedTuple):
    """The branches of the jets' varied pT, and for each flat branch that moves with it, the one to read instead."""

    pt: list[str]
    moved: dict[str, str]


class TaggerOutputs(NamedTuple):
    """A score ln(pb / Σ f p): the branch of pb, and the fraction f of each other flavour's branch."""

    bottom: str
    others: dict[str, float]
    link: TaggerLink | None = None


class Tagging(NamedTuple):
    """How a jet's score is made and cut. It is the branch itself, one ``bit`` of it, or from a ``tagger``."""

    threshold: float
    loose: float
    bit: int | None = None
    tagger: TaggerOutputs | None = None


class Regression(NamedTuple):
    """A jet's factor is the product of the ``factors``, times 1 − ``raw_factor``. Each is named as the pT is."""

    factors: tuple[list[str], ...] = ()
    raw_factor: list[str] | None = None

    @property
    def branches(self) -> list[list[str]]:
        return [*self.factors, *filter(None, [self.raw_factor])]


class UnmatchedTriggers(NamedTuple):
    """The ``triggers`` of the data of one ``tag_count``, which for some ``reason`` a simulation cannot be given."""

    tag_count: str
    triggers: list[str]
    reason: str

    @property
    def in_words(self) -> str:
        triggers = f"the trigger {' or '.join(self.triggers)}" if self.triggers else "no trigger"
        return f"its {self.tag_count} events should pass {triggers}, as the {self.tag_count} data do, but {self.reason}"


@dataclass(frozen=True)
class Layout:
    """``jets`` maps pt, eta, phi, mass or energy, and any btag or jet_id to one jagged or several flat branches.

    ``event_id`` is empty but in data; ``simulated`` data numbers its events anew in each job. ``pairing`` and
    ``dijet_masses`` are a skim's own. ``absent`` holds the branches that were asked for, and may be missing.
    ``columns`` are those that a plug-in makes. A simulation's three-tag events pass the ``three_tag_triggers``, if
    there is such a list, in place of the ``triggers``.
    """

    format: str
    jets: dict[str, list[str]]
    weights: list[str]
    tag_flags: list[str]
    tagging: Tagging | None
    regression: Regression
    jet_id_minimum: float | None
    units_per_gev: float
    triggers: list[str]
    flags: list[str]
    lumi: list[str]
    extras: dict[str, str]
    event_id: list[str]
    simulated: bool
    pairing: list[str]
    dijet_masses: list[str]
    absent: list[str]
    columns: list[str]
    varied_weights: dict[Variation, Ratio] = field(default_factory=dict)
    varied_pt: dict[Variation, VariedJets] = field(default_factory=dict)
    three_tag_triggers: list[str] | None = None
    unmatched_triggers: list[UnmatchedTriggers] = field(default_factory=list)

    @property
    def generator_weight(self) -> str | None:
        return next(filter(is_generator_weight, self.weights), None)

    @property
    def has_tags(self) -> bool:
        """Whether the file tells each event's tag count. Otherwise its sample's name does."""
        return bool(self.tagging or self.tag_flags)

    @property
    def movable_branches(self) -> list[str]:
        """The flat ones that may depend on the jets' pT."""
        triggers = [*self.triggers, *(self.three_tag_triggers or [])]
        return [*self.extras.values(), *self.flags, *triggers, *self.tag_flags, *self.weights, *self.dijet_masses]

    def triggers_of(self, tags: int) -> list[str]:
        return self.three_tag_triggers if tags == 3 and self.three_tag_triggers is not None else self.triggers

    def with_branches(self, moved: dict[str, str]) -> "Layout":
        """Some of the ``movable_branches`` are replaced by others."""
        keys = ["flags", "triggers", "tag_flags", "weights", "dijet_masses"]
        if self.three_tag_triggers is not None:
            keys.append("three_tag_triggers")
        lists: dict[str, Any] = {key: [moved.get(name, name) for name in getattr(self, key)] for key in keys}
        return replace(self, extras={key: moved.get(name, name) for key, name in self.extras.items()}, **lists)

    @property
    def flat_branches(self) -> list[str]:
        """Those that must hold one number for each event."""
        varied = [name for ratio in self.varied_weights.values() for name in (*ratio.factors, ratio.divisor) if name]
        varied += [name for jets in self.varied_pt.values() for name in jets.moved.values()]
        return sorted({*varied, *self.movable_branches, *self.lumi, *self.event_id})
