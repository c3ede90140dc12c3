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


@dataclass(frozen=True)
class Layout:
    """``jets`` maps pt, eta, phi, mass or energy, and any btag or jet_id to one jagged or several flat branches.

    ``event_id`` is empty but in data; ``simulated`` data numbers its events anew in each job. ``pairing`` and
    ``dijet_masses`` are a skim's own. ``absent`` holds the branches that were asked for, and may be missing.
    ``columns`` are those that a plug-in makes.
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
        return [*self.extras.values(), *self.flags, *self.triggers, *self.tag_flags, *self.weights, *self.dijet_masses]

    def with_branches(self, moved: dict[str, str]) -> "Layout":
        """Some of the ``movable_branches`` are replaced by others."""
        keys = ("flags", "triggers", "tag_flags", "weights", "dijet_masses")
        lists: dict[str, Any] = {key: [moved.get(name, name) for name in getattr(self, key)] for key in keys}
        return replace(self, extras={key: moved.get(name, name) for key, name in self.extras.items()}, **lists)

    @property
    def flat_branches(self) -> list[str]:
        """Those that must hold one number for each event."""
        varied = [name for ratio in self.varied_weights.values() for name in (*ratio.factors, ratio.divisor) if name]
        varied += [name for jets in self.varied_pt.values() for name in jets.moved.values()]
        return sorted({*varied, *self.movable_branches, *self.lumi, *self.event_id})
