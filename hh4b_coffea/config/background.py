"""The keys of the background models and their uncertainties."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.config.section import Section, as_list, keyword

METHODS = ("fvt", "ot_fvt", "ot_knn")


def _known(chosen: list[str]) -> list[str]:
    for method in chosen:
        if method not in METHODS:
            raise ValueError(f'"{method}" is not one of {", ".join(METHODS)}')
    return [method for method in METHODS if method in chosen]


Radius = Annotated[float, Field(ge=0.01, le=100)]
Methods = Annotated[list[Annotated[str, BeforeValidator(keyword)]], BeforeValidator(as_list), AfterValidator(_known)]


class Transport(Section):
    radius: Radius = 0.4
    batches: Annotated[int, Field(ge=1)] = 1


class Knn(Section):
    radius: Radius = 1.0
    k: Annotated[int, Field(ge=1, le=1000)] = 6
    debias: bool = True

    @model_validator(mode="before")
    @classmethod
    def _chosen_values_mean_the_papers_formula(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("debias") is None:
            return given | {"debias": given.get("radius") is None and given.get("k") is None}
        return given


class Network(Section):
    width: Annotated[int, Field(ge=1, le=256)] = 8
    epochs: Annotated[int, Field(ge=1, le=1000)] = 6
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    members: Annotated[int, Field(ge=1, le=64)] = 2
    batch_size: Annotated[int, Field(ge=16)] = 1024
    learning_rate: Annotated[float, Field(gt=0, le=0.1)] = 0.02


class Svb(Section):
    background: Literal["model", "four_tag"] = "model"


class Uncertainty(Section):
    replicas: Annotated[int, Field(ge=0, le=1000)] = 20
    extrapolation: bool = True


class BackgroundSettings(Section):
    """All that turns selected events into weights."""

    methods: Methods = list(METHODS)
    transport: Transport = Transport()
    knn: Knn = Knn()
    network: Network = Network()
    svb: Svb = Svb()
    uncertainty: Uncertainty = Uncertainty()
    closure: bool = True
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0

    @model_validator(mode="after")
    def _a_spread_needs_two(self) -> Self:
        if self.uncertainty.replicas == 1:
            raise ValueError("uncertainty.replicas must be 0, or at least 2 to give a spread")
        return self

    @property
    def uses_classifier(self) -> bool:
        return "fvt" in self.methods or "ot_fvt" in self.methods

    @property
    def uses_transport(self) -> bool:
        return "ot_fvt" in self.methods or "ot_knn" in self.methods
