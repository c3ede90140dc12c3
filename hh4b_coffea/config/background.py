"""The keys of the background models and their uncertainties."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hh4b_coffea.background.methods.catalogue import METHODS, Needs, needing
from hh4b_coffea.config.histograms import SCORES
from hh4b_coffea.config.plugins import PluginSettings
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.sections import Names, Positive, Section, as_list, keyword

FITTED_METHODS = [name for name, method in METHODS.items() if not method.is_benchmark]
_PAPER_NETWORK = {"width": "6", "epochs": "10", "members": "1", "batch_size": "512", "learning_rate": "0.01"}


def _no_scores(names: list[str]) -> list[str]:
    if scores := [name for name in names if name in SCORES]:
        raise ValueError(f'"{scores[0]}" is a network\'s own output')
    return list(dict.fromkeys(names))


Radius = Annotated[float, Field(ge=0.01, le=100)]
Variables = Annotated[Names, AfterValidator(_no_scores)]


class Transport(Section):
    """Without ``batches`` their number follows from the size. Without ``reweight``, see ``reweights`` below."""

    radius: Radius = 0.4
    batches: Annotated[int, Field(ge=1)] | None = None
    reweight: bool | None = None


class Knn(Section):
    radius: Radius = 1.0
    k: Annotated[int, Field(ge=1, le=1000)] = 20
    debias: bool = True

    @model_validator(mode="before")
    @classmethod
    def _chosen_values_mean_the_papers_formula(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("debias") is None:
            return given | {"debias": given.get("radius") is None and given.get("k") is None}
        return given


class Network(Section):
    architecture: Annotated[Literal["event", "paper"], BeforeValidator(keyword)] = "event"
    width: Annotated[int, Field(ge=1, le=256)] = 8
    epochs: Annotated[int, Field(ge=1, le=1000)] = 12
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    members: Annotated[int, Field(ge=1, le=64)] = 2
    batch_size: Annotated[int, Field(ge=16)] = 512
    learning_rate: Annotated[float, Field(gt=0, le=0.1)] = 0.01
    variables: Variables = []

    @model_validator(mode="before")
    @classmethod
    def _the_papers_values_mean_its_network(cls, given: Any) -> Any:
        if isinstance(given, dict) and all(str(given.get(key)) == value for key, value in _PAPER_NETWORK.items()):
            return given | {"architecture": given.get("architecture") or "paper"}
        return given


class Svb(Section):
    background: Literal["model", "four_tag"] = "model"
    variables: Variables = []


Width = Annotated[float, Field(ge=1e-4, le=1)]
Spread = Annotated[float, Field(ge=0.1, le=1)]


class BiasPrior(Section):
    """Before any test: what a method gets wrong in each of the four trends, and how uncertain the logarithms of
    those ``widths`` are, together and one by one.
    """

    widths: tuple[Width, Width, Width, Width] = (0.02, 0.01, 0.03, 0.04)
    method_spread: Spread = 0.5
    trend_spread: Spread = 0.5


class NearSrPrior(Section):
    """Before the test: the ``probability`` of a non-closure that peaks in the SR, and its RMS ``height`` there.

    ``step`` is what a method that works gets wrong at a cut.
    """

    probability: Annotated[float, Field(gt=0, lt=1)] = 0.1
    height: Width = 0.3
    step: Width = 0.03


class Uncertainty(Section):
    replicas: Annotated[int, Field(ge=0, le=1000)] = 30
    extrapolation: bool = True
    bias_prior: BiasPrior = BiasPrior()
    near_sr_prior: NearSrPrior = NearSrPrior()


class Validation(Section):
    """``centres`` are pairs of leading and subleading mass. Without them the regions are placed automatically."""

    centres: Annotated[list[tuple[Positive, Positive]], Field(max_length=20)] | None = None


class BackgroundSettings(PluginSettings):
    """All that turns selected events into weights."""

    methods: Annotated[list[str], BeforeValidator(as_list)] = FITTED_METHODS
    transport: Transport = Transport()
    knn: Knn = Knn()
    network: Network = Network()
    svb: Svb = Svb()
    uncertainty: Uncertainty = Uncertainty()
    validation: Validation = Validation()
    closure: bool = True
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0

    @model_validator(mode="before")
    @classmethod
    def _own_methods_run_by_default(cls, given: Any) -> Any:
        plugins = given.get("plugins") if isinstance(given, dict) else None
        if isinstance(plugins, dict) and isinstance(plugins.get("methods"), dict) and given.get("methods") is None:
            return given | {"methods": [*FITTED_METHODS, *map(str, plugins["methods"])]}
        return given

    @field_validator("methods")
    @classmethod
    def _known_and_ours_first(cls, given: list[str], info: ValidationInfo) -> list[str]:
        own = list(info.data["plugins"].methods) if "plugins" in info.data else []
        chosen = [method if method in own else keyword(method) for method in given]
        for method in chosen:
            if method not in (*FITTED_METHODS, *own):
                raise ValueError(f'"{method}" is not one of {", ".join([*FITTED_METHODS, *own])}')
        return [method for method in dict.fromkeys([*FITTED_METHODS, *chosen]) if method in chosen]

    @model_validator(mode="after")
    def _the_papers_network_sees_jets_alone(self) -> Self:
        for key, section, own in (("network", self.network, self.plugins.fvt), ("svb", self.svb, self.plugins.svb)):
            if section.variables and self.network.architecture == "paper" and own is None:
                raise ValueError(f"{key}.variables: the paper's network sees the four candidates alone")
        return self

    @model_validator(mode="after")
    def _a_spread_needs_two(self) -> Self:
        if self.uncertainty.replicas == 1:
            raise ValueError("uncertainty.replicas must be 0, or at least 2 to give a spread")
        return self

    @property
    def own_methods(self) -> dict[str, Plugin]:
        """Those of ``methods`` that are plug-ins."""
        return {name: self.plugins.methods[name] for name in self.methods if name in self.plugins.methods}

    @property
    def modelled_variables(self) -> list[str]:
        """The variables that every network which gives weights sees, beside the jets."""
        return self.network.variables

    @property
    def reweights(self) -> bool:
        """Whether the three-tag events are reweighted before they are coupled. Transport alone sees only the jets."""
        by_default = self.knn.debias or bool(self.modelled_variables)
        return self.uses_transport and (by_default if self.transport.reweight is None else self.transport.reweight)

    @property
    def uses_classifier(self) -> bool:
        return bool(needing(Needs.CLASSIFIER, self.methods))

    @property
    def uses_transport(self) -> bool:
        return bool(needing(Needs.COUPLING, self.methods))

    @property
    def uses_neighbours(self) -> bool:
        return bool(needing(Needs.NEIGHBOURS, self.methods))
