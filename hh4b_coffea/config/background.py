"""The part of the config that turns selected events into weights, and the methods' settings that follow from it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hh4b_coffea.background.methods.catalogue import FITTED_METHODS, Needs, needing
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.options import (
    MOST_REPLICAS,
    Knn,
    MethodOptions,
    Network,
    Seed,
    Transport,
    Variables,
    in_usual_order,
)
from hh4b_coffea.background.spaces import FOUR_JETS, EventSpace
from hh4b_coffea.config.plugin_methods import PluginMethod
from hh4b_coffea.config.plugins import PluginSettings
from hh4b_coffea.config.resolving import once
from hh4b_coffea.config.table import as_a_point
from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.sections import Positive, Section, as_list


class Svb(Section):
    """The classifier of signal against background.

    It learns the ``background`` from the model or from the four-tag data, and sees the ``variables`` beside the jets.
    """

    background: Literal["model", "four_tag"] = "model"
    variables: Variables = []


Width = Annotated[float, Field(ge=1e-4, le=1)]
Spread = Annotated[float, Field(ge=0.1, le=1)]


class BiasPrior(Section):
    """The prior of a method's bias, before any test.

    ``widths`` are what a method gets wrong in each of the four trends. The spreads say how uncertain the logarithms of
    those are: all together, and one by one.
    """

    widths: tuple[Width, Width, Width, Width] = (0.02, 0.01, 0.03, 0.04)
    method_spread: Spread = 0.5
    trend_spread: Spread = 0.5


class NearSrPrior(Section):
    """The prior of a non-closure that peaks in the SR: its ``probability``, and its RMS ``height`` there.

    ``step`` is what a method that works gets wrong at a cut.
    """

    probability: Annotated[float, Field(gt=0, lt=1)] = 0.2
    height: Width = 0.3
    step: Width = 0.03


class Uncertainty(Section):
    """The background's uncertainty: from so many bootstrap ``replicas``, and from tests of the ``extrapolation``."""

    replicas: Annotated[int, Field(ge=0, le=MOST_REPLICAS)] = 30
    extrapolation: bool = True
    bias_prior: BiasPrior = BiasPrior()
    near_sr_prior: NearSrPrior = NearSrPrior()


class Validation(Section):
    """The validation regions' ``centres``, with a value for each mass. By default they are placed automatically."""

    centres: (
        Annotated[list[Annotated[tuple[Positive, ...], BeforeValidator(as_a_point)]], Field(max_length=20)] | None
    ) = None


class BackgroundSettings(PluginSettings):
    """The keys that the background models, their uncertainties and their tests depend on."""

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
    def _plugin_methods_run_by_default(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("methods") is not None:
            return given
        plugins = given.get("plugins")
        if isinstance(plugins, dict) and isinstance(plugins.get("methods"), dict):
            return given | {"methods": [*FITTED_METHODS, *map(str, plugins["methods"])]}
        return given

    @field_validator("methods")
    @classmethod
    def _known_and_built_in_first(cls, given: list[str], info: ValidationInfo) -> list[str]:
        plugins = info.data.get("plugins")  # It is missing if it has a mistake.
        return in_usual_order(given, list(plugins.methods) if plugins else [])

    @model_validator(mode="after")
    def _the_papers_network_sees_jets_alone(self) -> Self:
        if self.network.is_papers and self.network.variables and self.plugins.fvt is None:
            raise ValueError("network.variables: the paper's network sees the four candidates alone")
        if self.network.is_papers and self.svb.variables and self.plugins.svb is None:
            raise ValueError("svb.variables: the paper's network sees the four candidates alone")
        return self

    @model_validator(mode="after")
    def _a_spread_needs_two(self) -> Self:
        if self.uncertainty.replicas == 1:
            raise ValueError("uncertainty.replicas must be 0, or at least 2 to give a spread")
        return self

    @property
    def plugin_methods(self) -> dict[str, Plugin]:
        """Those of ``methods`` that are plug-ins."""
        return {name: self.plugins.methods[name] for name in self.methods if name in self.plugins.methods}

    @property
    def modelled_variables(self) -> list[str]:
        """The variables that every network which gives weights sees. ``Config`` adds those that the search uses."""
        return self.network.variables

    @property
    def svb_variables(self) -> list[str]:
        """The variables that SvB sees. ``Config`` adds those of the VBF jets."""
        return self.svb.variables

    @property
    @once
    def method_options(self) -> MethodOptions:
        """The keys that decide the weights of the built-in methods, as the library takes them."""
        network = self.network.model_copy(update={"variables": self.modelled_variables})
        built_in = [method for method in self.methods if method not in self.plugins.methods]
        # These sections are validated already, and would choose their values anew.
        return MethodOptions.model_construct(
            methods=built_in, transport=self.transport, knn=self.knn, network=network, seed=self.seed
        )

    @property
    @once
    def method_settings(self) -> MethodSettings:
        """Which methods run, and how. A table's distance and inputs need its events: see ``settings_for``."""
        return self.settings_for(FOUR_JETS)

    def settings_for(self, space: EventSpace) -> MethodSettings:
        """All that decides the weights of these events, with the plug-ins."""
        user_methods = {name: PluginMethod(plugin) for name, plugin in self.plugin_methods.items()}
        return self.method_options.settings(space, self.plugins.fvt, user_methods)

    @property
    def reweights(self) -> bool:
        """Whether the three-tag events are reweighted before they are coupled."""
        return self.method_settings.used_reweighting is not None

    @property
    def uses_classifier(self) -> bool:
        """Whether some method needs FvT."""
        return bool(needing(Needs.CLASSIFIER, self.methods))

    @property
    def uses_transport(self) -> bool:
        """Whether some method needs a coupling of the CR to the SR."""
        return bool(needing(Needs.COUPLING, self.methods))

    @property
    def uses_neighbours(self) -> bool:
        """Whether some method needs each event's nearest neighbours."""
        return bool(needing(Needs.NEIGHBOURS, self.methods))
