"""The methods' options as a user writes them, in a config or for ``estimate``, and the settings that follow."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from hh4b_coffea.background.methods.catalogue import FITTED_METHODS, Needs, Sharing, needing
from hh4b_coffea.background.methods.odds import OddsRecipe
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.user_methods import UserMethod
from hh4b_coffea.background.networks.recipe import Recipe, Training
from hh4b_coffea.background.spaces import FOUR_JETS, EventSpace
from hh4b_coffea.sections import Names, Section, keyword
from hh4b_coffea.work.user_code import UserCode

MOST_REPLICAS = 1000
SCORES = ("fvt", "svb")  # The names of the networks' outputs among the variables.
_PAPER_NETWORK = {"width": 6, "epochs": 10, "members": 1, "batch_size": 512, "learning_rate": 0.01}
# Each classifier has a stream of random numbers of its own. A run uses the others up to 9.
_FVT_STREAM = 0
_REWEIGHTING_STREAM = 3
_IMITATION_STREAM = 7


def _no_scores(names: list[str]) -> list[str]:
    """The names, each once. A network cannot have a network's output as an input."""
    if scores := [name for name in names if name in SCORES]:
        raise ValueError(f'"{scores[0]}" is a network\'s own output')
    return list(dict.fromkeys(names))


Radius = Annotated[float, Field(ge=0.01, le=100)]
Variables = Annotated[Names, AfterValidator(_no_scores)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class ChoosingSection(Section):
    """A section in which some keys, by being given, choose the value of one that is not."""

    _choice: str = PrivateAttr(default="")

    @property
    def choice(self) -> str:
        """In words, what was so chosen. It is empty if nothing was."""
        return self._choice

    def _choose(self, key: str, value: object, reason: str) -> None:
        """Set a key that the user has not given, and keep the ``reason`` to tell them."""
        self.__dict__[key] = value  # The section is frozen, but only from the end of its validation.
        self._choice = reason


class Transport(Section):
    """The coupling of the OT methods.

    Without ``batches``, their number follows from the size. Without ``reweight``, ``MethodOptions`` decides.
    """

    radius: Radius = 0.4
    batches: Annotated[int, Field(ge=1)] | None = None
    reweight: bool | None = None


class Knn(ChoosingSection):
    """OT-kNN's neighbours. To give their ``radius`` or ``k`` is to ask for the paper's formula, with no ``debias``."""

    radius: Radius = 1.0
    k: Annotated[int, Field(ge=1, le=1000)] = 20
    debias: bool = True

    @model_validator(mode="after")
    def _given_values_mean_the_papers_formula(self) -> Self:
        given = [f"knn.{key}" for key in ("k", "radius") if key in self.model_fields_set]
        if given and self.debias and "debias" not in self.model_fields_set:
            reason = f"{given[0]} is given, so knn.debias is false and OT-kNN follows the paper's formula."
            self._choose("debias", False, f"{reason} Give knn.debias to choose for yourself.")
        return self


class Network(ChoosingSection):
    """The classifiers. To give all of the paper's values is to ask for its ``architecture``."""

    architecture: Annotated[Literal["event", "paper"], BeforeValidator(keyword)] = "event"
    width: Annotated[int, Field(ge=1, le=256)] = 8
    epochs: Annotated[int, Field(ge=1, le=1000)] = 12
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    members: Annotated[int, Field(ge=1, le=64)] = 2
    batch_size: Annotated[int, Field(ge=16)] = 512
    learning_rate: Annotated[float, Field(gt=0, le=0.1)] = 0.01
    variables: Variables = Field(default=[])

    @model_validator(mode="after")
    def _the_papers_values_mean_its_network(self) -> Self:
        given = {key: getattr(self, key) for key in self.model_fields_set}
        if "architecture" not in given and all(given.get(key) == value for key, value in _PAPER_NETWORK.items()):
            reason = "network has all of the paper's values, so network.architecture is paper."
            self._choose("architecture", "paper", f"{reason} Give network.architecture to choose for yourself.")
        return self

    @property
    def is_papers(self) -> bool:
        return self.architecture == "paper"

    @property
    def training(self) -> Training:
        """The training that these keys describe."""
        return Training(**self.model_dump(exclude={"architecture", "variables"}))

    @property
    def training_for_weights(self) -> Training:
        """The same for odds that become weights, and so must be right in the tail too. A score need only rank."""
        return replace(self.training, corrects_tail=not self.is_papers)


def in_usual_order(given: list[str], users: list[str]) -> list[str]:
    """The names of methods in their one spelling: ours in the order of their precision, and then the ``users``."""
    chosen = [method if method in users else keyword(method) for method in given]
    known = [*FITTED_METHODS, *users]
    for method in chosen:
        if method not in known:
            raise ValueError(f'"{method}" is not one of {", ".join(known)}')
    return [method for method in dict.fromkeys([*FITTED_METHODS, *chosen]) if method in chosen]


class MethodOptions(Section):
    """All the keys that decide the weights of our ``methods``."""

    methods: list[str] = FITTED_METHODS
    transport: Transport = Transport()
    knn: Knn = Knn()
    network: Network = Network()
    seed: Seed = 0

    @field_validator("methods")
    @classmethod
    def _known_and_ordered(cls, given: list[str]) -> list[str]:
        return in_usual_order(given, [])

    @property
    def _reweight(self) -> bool:
        """Whether to reweight before the transport.

        By default that goes with the debiasing, or with variables: transport alone sees only the jets.
        """
        if self.transport.reweight is None:
            return self.knn.debias or bool(self.network.variables)
        return self.transport.reweight

    def choices(self) -> Iterator[str]:
        """In words, each value that some other key has chosen, and that bears on these methods."""
        couples = bool(needing(Needs.COUPLING, self.methods))
        if couples and self.knn.choice:
            yield self.knn.choice
        if couples and self.transport.reweight is None and not self._reweight:
            yield (
                "knn.debias is false, so transport.reweight is false too, and the OT methods couple the events as "
                "they are. Give transport.reweight to choose for yourself."
            )
        if self.network.choice and self.methods:
            yield self.network.choice

    def built_in_fvt(self, space: EventSpace) -> Recipe:
        """FvT as the event network, or as the paper's."""
        training = self.network.training_for_weights
        if self.network.is_papers:
            return replace(space.recipe("whole", training, self.seed, _FVT_STREAM), model="paper")
        return space.recipe("whole", training, self.seed, _FVT_STREAM, self.network.variables)

    def settings(
        self,
        space: EventSpace = FOUR_JETS,
        user_fvt: UserCode | None = None,
        user_methods: Mapping[str, UserMethod] | None = None,
    ) -> MethodSettings:
        """The settings for the events of this ``space``."""
        network = self.network
        fvt = self.built_in_fvt(space)
        if user_fvt:
            fvt = replace(
                space.recipe("whole", network.training, self.seed, _FVT_STREAM, network.variables), model=user_fvt
            )
        coarse = space.recipe("coarse", network.training_for_weights, self.seed, _REWEIGHTING_STREAM, network.variables)
        # Both classes of an imitation are the same events, so there is no noise for a prior to hold back.
        nearly_free = replace(network.training, members=1, folds=2, prior=3.0, corrects_tail=True)
        return MethodSettings(
            methods=tuple(self.methods),
            seed=self.seed,
            fvt=OddsRecipe(fvt, learns_from_sideband=fvt.model != "paper"),
            reweighting=OddsRecipe(coarse, learns_from_sideband=False) if self._reweight else None,
            imitation=space.recipe("whole", nearly_free, self.seed, _IMITATION_STREAM),
            transport_metric=space.metric(self.transport.radius),
            batches=self.transport.batches,
            knn_metric=space.metric(self.knn.radius),
            sharing=Sharing(self.knn.k, self.knn.debias),
            space=space,
            user_methods=dict(user_methods or {}),
        )
