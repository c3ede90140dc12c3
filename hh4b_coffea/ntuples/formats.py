"""The formats that ``auto`` recognises. To add one, describe it here and add its name to ``config.inputs``."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from hh4b_coffea.config.inputs import Branches, JetCut


class TaggerLink(NamedTuple):
    """The branches that link each jet to a tagger's outputs, where those are kept apart from the jets.

    ``place`` has each jet's place among the outputs. It is void where ``key`` is 0.
    """

    place: str
    key: str


class TaggerStorage(NamedTuple):
    """Where a tagger's outputs may be: ``on_jets``, or ``apart`` from them with a ``link``.

    The first two are prefixes. In the name of an output, the tagger's name follows one of them.
    """

    on_jets: str
    apart: str
    link: TaggerLink


@dataclass(frozen=True)
class Format:
    """What the files of one kind usually hold. A user's own keys override all that is said here.

    Attributes:
        name: Its name in ``input.format``.
        trees: The names that its tree may have.
        branches: Its branches. A file is recognised by those of the jets. ``trigger`` and ``event_id`` are used only
            where a file has them.
        preferred_weight: The weight in place of ``branches.weight``, where a file has it.
        simulation_mark: A branch that only simulation has. In such a file, ``event_id`` does not name an event.
        momentum_unit: GeV or MeV.
        counts_tags: Whether the tags must be counted, since the events are not yet sorted by them.
        btag: How a jet is tagged, where the format has only one way.
        tagger: Where a tagger's outputs are, if they are no score yet. ``input.btag.branch`` is then its name.
        regressed: Whether the jets have had their regression.
        successor: The format that a file is read as if it is said to be of this one, but lacks these jets.
    """

    name: str
    trees: tuple[str, ...]
    branches: Branches
    preferred_weight: str | None = None
    simulation_mark: str = "genWeight"
    momentum_unit: str = "GeV"
    counts_tags: bool = False
    btag: JetCut = field(default_factory=JetCut)
    tagger: TaggerStorage | None = None
    regressed: bool = False
    successor: str | None = None


_CMS_ID = ["run", "luminosityBlock", "event"]
_ATLAS_WEIGHT = "EventInfoAuxDyn.mcEventWeights[0]"
_GENERATOR_WEIGHTS = (
    *("genWeight", "Generator_weight", "LHEWeight_originalXWGTUP"),  # CMS
    *("mcEventWeights?", "generatorWeight(_NOSYS)?", "weight_mc(_NOSYS)?"),  # ATLAS
    "Event[./:_]Weight",  # Delphes
)


def is_generator_weight(branch: str) -> bool:
    """Whether a branch holds the generator's own weight, which no cross-section or luminosity has scaled."""
    return bool(re.fullmatch(rf"(.*[./:_])?({'|'.join(_GENERATOR_WEIGHTS)})(\[0\])?", branch))


# For a file whose jets the user has to name.
CUSTOM = Format("custom", (), Branches(event_id=_CMS_ID))
# For a search on a table, which has no jets.
TABLE = Format("table", (), Branches(event_id=_CMS_ID), preferred_weight="genWeight")

_HH4BSIM = Format(
    "hh4bsim",
    ("Tree",),
    Branches(pt=["jetPt"], eta=["jetEta"], phi=["jetPhi"], energy=["jetEnergy"], weight=["weight"], event_id=_CMS_ID),
)
_PICOAOD = Format(
    "picoaod",
    ("Events",),
    Branches(
        pt=["canJet{i}_pt"],
        eta=["canJet{i}_eta"],
        phi=["canJet{i}_phi"],
        mass=["canJet{i}_m"],
        weight=["weight"],
        three_tag="threeTag",
        four_tag="fourTag",
        trigger=["passHLT"],  # Simulation is stored whatever this says.
        event_id=_CMS_ID,
    ),
    preferred_weight="mcPseudoTagWeight",  # Its `weight` may already include an FvT.
    regressed=True,
    successor="nanoaod",
)
_NANOAOD = Format(
    "nanoaod",
    ("Events",),
    Branches(pt=["Jet_pt"], eta=["Jet_eta"], phi=["Jet_phi"], mass=["Jet_mass"], event_id=_CMS_ID),
    preferred_weight="genWeight",
    counts_tags=True,
)
_PHYSLITE = Format(
    "physlite",
    ("CollectionTree", "EventData"),
    Branches(
        pt=["AnalysisJetsAuxDyn.pt"],
        eta=["AnalysisJetsAuxDyn.eta"],
        phi=["AnalysisJetsAuxDyn.phi"],
        mass=["AnalysisJetsAuxDyn.m"],
        event_id=["EventInfoAuxDyn.runNumber", "EventInfoAuxDyn.lumiBlock", "EventInfoAuxDyn.eventNumber"],
    ),
    preferred_weight=_ATLAS_WEIGHT,
    simulation_mark=_ATLAS_WEIGHT,
    momentum_unit="MeV",
    counts_tags=True,
    tagger=TaggerStorage(
        on_jets="AnalysisJetsAuxDyn.",
        apart="BTagging_AntiKt4EMPFlowAuxDyn.",
        link=TaggerLink("AnalysisJetsAuxDyn.btaggingLink.m_persIndex", "AnalysisJetsAuxDyn.btaggingLink.m_persKey"),
    ),
)
_DELPHES = Format(
    "delphes",
    ("Delphes",),
    Branches(pt=["Jet.PT"], eta=["Jet.Eta"], phi=["Jet.Phi"], mass=["Jet.Mass"]),
    preferred_weight="Event.Weight",
    counts_tags=True,
    btag=JetCut(branch=["Jet.BTag"], bit=0),
)
# In the order in which they are tried: a picoAOD may keep its NanoAOD jets too.
FORMATS = {known.name: known for known in (_HH4BSIM, _PICOAOD, _NANOAOD, _PHYSLITE, _DELPHES)}
