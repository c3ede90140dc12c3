"""Which branches of a file hold what."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.ntuples.formats import TaggerLink, is_generator_weight

ALL_ENTRIES = "all"


class Variation(NamedTuple):
    """One side of a systematic. The ``direction`` is up or down, or ``ALL_ENTRIES`` of a list."""

    systematic: str
    direction: str


class Ratio(NamedTuple):
    """A varied weight: the product of some branches, over another if there is one."""

    factors: list[str]
    divisor: str | None


class WeightList(NamedTuple):
    """A ``branch`` with a list of factors on each event's weight. Without ``entries``, all of them count."""

    branch: str
    entries: list[int] | None


class VariedJets(NamedTuple):
    """The branches of the jets' varied pT, and for each flat branch that moves with it, the one to read instead."""

    pt: list[str]
    moved: dict[str, str]


class TaggerOutputs(NamedTuple):
    """The branches of a score ln(pb / Σ f p): that of pb, and for each other flavour's, its fraction f.

    With a ``link`` they are kept apart from the jets.
    """

    bottom: str
    others: dict[str, float]
    link: TaggerLink | None = None


class Tagging(NamedTuple):
    """How a jet's score is made and cut. It is the branch itself, one ``bit`` of it, or from a ``tagger``.

    The tags of four-tag events are counted at the ``threshold``, and those of three-tag events at ``loose``.
    """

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
        """The branches of each factor, with the raw one last."""
        return [*self.factors, self.raw_factor] if self.raw_factor else list(self.factors)


class TableBranches(NamedTuple):
    """How a table's events are sorted. Each name is that of a branch, but for the variables that ``may_be_missing``.

    Without ``tight`` cuts, a file's sample says which kind its events are.
    """

    loose: dict[str, Cut]
    tight: dict[str, Cut]
    masses: list[str]
    features: list[str]
    may_be_missing: list[str]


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
    """Which branches of one file hold what, and how to read them. A list is empty where there are none.

    Attributes:
        format: The name of the file's format.
        jets: For pt, eta, phi, mass or energy, and any btag or jet_id: one jagged branch, or several flat ones.
        weights: The factors of an event's weight.
        tag_flags: The flags of three-tag and of four-tag events, in a file that has those.
        tagging: How to tag a jet, if the tags are counted.
        regression: The factors on each jet's momentum.
        jet_id_minimum: The least jet_id that a jet needs.
        units_per_gev: 1000 for a file in MeV.
        triggers: An event needs any one of these.
        flags: An event needs all of these.
        lumi: The run and the luminosity block, where a golden JSON applies.
        extras: The flat branch of each further variable.
        event_id: The run, the block and the event. Only a sample of data has them.
        simulated: Whether a file in a sample of data is simulation, which numbers its events anew in each job.
        pairing: The places of the paired jets, in a skim that has its own.
        dijet_masses: Likewise, the leading and the subleading mass.
        absent: The branches that were asked for and are missing, but that a file may do without.
        columns: The names of those that a plug-in makes.
        varied_weights: The weight under each variation of it.
        weight_lists: The list of each systematic that has one.
        varied_pt: The jets under each variation of their pT.
        three_tag_triggers: If given, a simulation's three-tag events need one of these in place of the ``triggers``.
        unmatched_triggers: The triggers of the data that a simulation should pass, and cannot.
        table: In a search on a table, what takes the place of the jets and their tags.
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
    weight_lists: dict[Variation, WeightList] = field(default_factory=dict)
    varied_pt: dict[Variation, VariedJets] = field(default_factory=dict)
    three_tag_triggers: list[str] | None = None
    unmatched_triggers: list[UnmatchedTriggers] = field(default_factory=list)
    table: TableBranches | None = None

    @property
    def generator_weight(self) -> str | None:
        """The first of the ``weights`` that is the generator's own, if any is."""
        return next(filter(is_generator_weight, self.weights), None)

    @property
    def has_tags(self) -> bool:
        """Whether the file tells each event's tag count. Otherwise its sample's name does."""
        return bool(self.tagging or self.tag_flags or (self.table and self.table.tight))

    @property
    def movable_branches(self) -> list[str]:
        """The flat branches that may depend on the jets' pT."""
        triggers = [*self.triggers, *(self.three_tag_triggers or [])]
        return [*self.extras.values(), *self.flags, *triggers, *self.tag_flags, *self.weights, *self.dijet_masses]

    @property
    def jet_branches(self) -> list[str]:
        """All the branches that hold a value for each jet."""
        quantities = [*self.jets.values(), *self.regression.branches, *(jets.pt for jets in self.varied_pt.values())]
        tagger = self.tagging.tagger if self.tagging else None
        if tagger and not tagger.link:
            quantities.append([tagger.bottom, *tagger.others])
        return list(dict.fromkeys(name for names in quantities for name in names))

    @property
    def branches(self) -> list[str]:
        """The branches that the selection reads."""
        lists = [weights.branch for weights in self.weight_lists.values()]
        return [*self.jet_branches, *self.flat_branches, *self.pairing, *lists]

    def triggers_of(self, tags: int) -> list[str]:
        """The triggers for the events of one tag count."""
        return self.three_tag_triggers if tags == 3 and self.three_tag_triggers is not None else self.triggers

    def with_branches(self, moved: dict[str, str]) -> "Layout":
        """A copy in which some of the ``movable_branches`` are replaced by those that ``moved`` gives for them."""

        def replaced(names: list[str]) -> list[str]:
            return [moved.get(name, name) for name in names]

        return replace(
            self,
            extras={variable: moved.get(name, name) for variable, name in self.extras.items()},
            flags=replaced(self.flags),
            triggers=replaced(self.triggers),
            three_tag_triggers=None if self.three_tag_triggers is None else replaced(self.three_tag_triggers),
            tag_flags=replaced(self.tag_flags),
            weights=replaced(self.weights),
            dijet_masses=replaced(self.dijet_masses),
        )

    @property
    def flat_branches(self) -> list[str]:
        """All the branches that must hold one number for each event."""
        names = {*self.movable_branches, *self.lumi, *self.event_id}
        if self.table:
            names.update(self.table.loose, self.table.tight)
        for ratio in self.varied_weights.values():
            names.update(ratio.factors)
            if ratio.divisor:
                names.add(ratio.divisor)
        for jets in self.varied_pt.values():
            names.update(jets.moved.values())
        return sorted(names)
