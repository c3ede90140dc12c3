"""The keys that say how a file is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hh4b_coffea.sections import Names, Section, Text, keyword


def _unit(value: Any) -> Any:
    return {"gev": "GeV", "mev": "MeV"}.get(str(value).lower(), value)


def _places_as_text(given: Any) -> Any:
    return [str(one) if isinstance(one, int) else one for one in given] if isinstance(given, list) else given


class Branches(Section):
    """A jet quantity is one jagged branch, a list of flat ones, or a pattern in which {i} counts the jets."""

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
    branch: Names | None = None
    threshold: float | None = None
    loose: float | None = None
    bit: Annotated[int, Field(ge=0, le=31)] | None = None
    charm_fraction: Annotated[float, Field(ge=0, le=1)] | None = None
    tau_fraction: Annotated[float, Field(ge=0, le=1)] | None = None


class JetId(Section):
    branch: Names = []
    minimum: float = 1


FormatName = Literal["auto", "hh4bsim", "nanoaod", "picoaod", "physlite", "delphes", "custom"]


class Input(Section):
    format: Annotated[FormatName, BeforeValidator(keyword)] = "auto"
    tree: Text | None = None
    branches: Branches = Branches()
    btag: JetCut = JetCut()
    jet_id: JetId | None = None
    momentum_unit: Annotated[Literal["GeV", "MeV"], BeforeValidator(_unit)] | None = None


def check_input(spec: Input, key: str) -> None:
    """The rules that hold once a year's keys have joined the common ones."""
    if spec.jet_id and not spec.jet_id.branch:
        raise ValueError(f"{key}.jet_id.branch is required")
    if bool(spec.branches.m_lead) != bool(spec.branches.m_subl):
        raise ValueError(f"{key}.branches needs both m_lead and m_subl, or neither")
    if spec.btag.bit is not None and spec.btag.threshold is not None:
        raise ValueError(f"{key}.btag: give bit or threshold, not both")
    loose, threshold = spec.btag.loose, spec.btag.threshold
    if loose is not None and threshold is None:
        raise ValueError(f"{key}.btag.loose needs {key}.btag.threshold")
    if loose is not None and threshold is not None and loose > threshold:
        raise ValueError(f"{key}.btag.loose is {loose:g}, and must not exceed the threshold of {threshold:g}")


class Filters(Section):
    triggers: Names = []
    flags: Names = []
    golden_json: Text | None = None
