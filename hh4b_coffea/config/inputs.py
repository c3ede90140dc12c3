"""The keys that say how a file is read, and which of its events are kept: ``input`` and ``filters``."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hh4b_coffea.sections import Names, Section, Text, keyword


def _unit(value: Any) -> Any:
    """A unit in its usual spelling."""
    return {"gev": "GeV", "mev": "MeV"}.get(str(value).lower(), value)


def _places_as_text(given: Any) -> Any:
    """The places of jets may be numbers, where a branch's name would stand."""
    if not isinstance(given, list):
        return given
    return [str(place) if isinstance(place, int) else place for place in given]


class Branches(Section):
    """The names of a file's branches. One that is None is left to the file's format.

    A jet quantity is one jagged branch, a list of flat ones, or a pattern in which {i} counts the jets. The weight is
    the product of its branches, and any one ``trigger`` must have fired. ``three_tag`` and ``four_tag`` are flags that
    stand in for counting tags. ``pairing``, ``m_lead`` and ``m_subl`` are for a skim that has paired its jets already.
    """

    pt: Names | None = None
    eta: Names | None = None
    phi: Names | None = None
    mass: Names | None = None
    energy: Names | None = None
    weight: Names | None = None
    three_tag: Text | None = None
    four_tag: Text | None = None
    trigger: Names | None = None
    event_id: Names | None = None
    pairing: Annotated[Names, BeforeValidator(_places_as_text)] | None = None
    m_lead: Text | None = None
    m_subl: Text | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mass and self.energy:
            raise ValueError("give mass or energy, not both")
        if len(self.event_id or []) not in (0, 3):
            raise ValueError("event_id must be the branches of the run, the block and the event, or []")
        if len(self.pairing or []) not in (0, 1, 4):
            raise ValueError("pairing must give the places of four jets: one list, or four branches or numbers")
        return self


class JetCut(Section):
    """Which jets are b-tagged: those whose ``branch`` passes a ``threshold``, or has one ``bit`` set.

    The tags of three-tag events are counted at ``loose``, which is by default the threshold too. The two fractions
    define the score of an ATLAS tagger.
    """

    branch: Names | None = None
    threshold: float | None = None
    loose: float | None = None
    bit: Annotated[int, Field(ge=0, le=31)] | None = None
    charm_fraction: Annotated[float, Field(ge=0, le=1)] | None = None
    tau_fraction: Annotated[float, Field(ge=0, le=1)] | None = None


class JetId(Section):
    """A jet is kept if its ``branch`` is at least the ``minimum``."""

    branch: Names = []
    minimum: float = 1


FormatName = Literal["auto", "hh4bsim", "nanoaod", "picoaod", "physlite", "delphes", "custom"]


class Input(Section):
    """How to read a file: its ``format``, and whatever differs from that format's usual layout."""

    format: Annotated[FormatName, BeforeValidator(keyword)] = "auto"
    tree: Text | None = None
    branches: Branches = Branches()
    btag: JetCut = JetCut()
    jet_id: JetId | None = None
    momentum_unit: Annotated[Literal["GeV", "MeV"], BeforeValidator(_unit)] | None = None


def check_input(spec: Input, key: str) -> None:
    """Checks the ``input`` section at ``key``, once a year's keys have joined the common ones."""
    if spec.jet_id and not spec.jet_id.branch:
        raise ValueError(f"{key}.jet_id.branch is required")
    if bool(spec.branches.m_lead) != bool(spec.branches.m_subl):
        raise ValueError(f"{key}.branches needs both m_lead and m_subl, or neither")
    if spec.btag.bit is not None and spec.btag.threshold is not None:
        raise ValueError(f"{key}.btag: give bit or threshold, not both")
    loose = spec.btag.loose
    threshold = spec.btag.threshold
    if loose is None:
        return
    if threshold is None:
        raise ValueError(f"{key}.btag.loose needs {key}.btag.threshold")
    if loose > threshold:
        raise ValueError(f"{key}.btag.loose is {loose:g}, and must not exceed the threshold of {threshold:g}")


class Filters(Section):
    """An event needs any of the ``triggers`` and all of the ``flags``. Data must also be in the ``golden_json``."""

    triggers: Names = []
    flags: Names = []
    golden_json: Text | None = None
