"""The keys of the background models and their uncertainties."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hh4b_coffea.background.methods.catalogue import FITTED_METHODS, Needs, needing
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.options import (
    Knn,
    MethodOptions,
    Network,
    Seed,
    Transport,
    Variables,
    in_usual_order,
)
from hh4b_coffea.config.plugin_methods import PluginMethod
from hh4b_coffea.config.plugins import PluginSettings
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.sections import Positive, Section, as_list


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

    probability: Annotated[float, Field(gt=0, lt=1)] = 0.2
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
    seed: Seed = 0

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
        users = list(info.data["plugins"].methods) if "plugins" in info.data else []
        return in_usual_order(given, users)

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
    def method_options(self) -> MethodOptions:
        """The keys that decide the weights of our methods, as the library takes them."""
        network = self.network.model_copy(update={"variables": self.modelled_variables})
        ours = [method for method in self.methods if method not in self.plugins.methods]
        # These sections are validated already, and would choose their values anew.
        return MethodOptions.model_construct(
            methods=ours, transport=self.transport, knn=self.knn, network=network, seed=self.seed
        )

    @property
    def method_settings(self) -> MethodSettings:
        """All that decides the weights, with the plug-ins."""
        users = {name: PluginMethod(plugin) for name, plugin in self.own_methods.items()}
        return self.method_options.for_four_jets(self.plugins.fvt, users)

    @property
    def reweights(self) -> bool:
        """Whether the three-tag events are reweighted before they are coupled."""
        return self.method_settings.used_reweighting is not None

    @property
    def uses_classifier(self) -> bool:
        return bool(needing(Needs.CLASSIFIER, self.methods))

    @property
    def uses_transport(self) -> bool:
        return bool(needing(Needs.COUPLING, self.methods))

    @property
    def uses_neighbours(self) -> bool:
        return bool(needing(Needs.NEIGHBOURS, self.methods))
