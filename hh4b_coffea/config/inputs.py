"""The keys that say how a file is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from hh4b_coffea.config.section import Names, Section, Text, keyword


def _unit(value: Any) -> Any:
    return {"gev": "GeV", "mev": "MeV"}.get(str(value).lower(), value)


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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mass and self.energy:
            raise ValueError("give mass or energy, not both")
        return self


class JetCut(Section):
    branch: Names | None = None
    threshold: float | None = None
    loose: float | None = None


class JetId(Section):
    branch: Names = []
    minimum: float = 1


class Input(Section):
    format: Annotated[Literal["auto", "hh4bsim", "nanoaod", "picoaod", "custom"], BeforeValidator(keyword)] = "auto"
    tree: Text | None = None
    branches: Branches = Branches()
    btag: JetCut = JetCut()
    jet_id: JetId | None = None
    momentum_unit: Annotated[Literal["GeV", "MeV"], BeforeValidator(_unit)] = "GeV"


def check_input(spec: Input, key: str) -> None:
    """The rules that hold once a year's keys have joined the common ones."""
    if spec.jet_id and not spec.jet_id.branch:
        raise ValueError(f"{key}.jet_id.branch is required")
    loose, threshold = spec.btag.loose, spec.btag.threshold
    if loose is not None and threshold is None:
        raise ValueError(f"{key}.btag.loose needs {key}.btag.threshold")
    if loose is not None and threshold is not None and loose > threshold:
        raise ValueError(f"{key}.btag.loose is {loose:g}, and must not exceed the threshold of {threshold:g}")


class Filters(Section):
    triggers: Names = []
    flags: Names = []
    golden_json: Text | None = None
