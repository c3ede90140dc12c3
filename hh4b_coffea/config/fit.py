"""The keys of the fit."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.config.names import keys_as_text, require_plain_names
from hh4b_coffea.sections import Names, Section, Text

EVERY_CATEGORY = "*"  # In ``fit.edges``, the key of the edges that are given for no category in particular.
BACKGROUND_UNCERTAINTY = 0.2  # The default, relative, on the yield of a simulated background.
_FEWEST_TOYS = 100


def _rising(edges: list[float]) -> list[float]:
    if edges != sorted(set(edges)):
        raise ValueError("must rise")
    return edges


def _plain_or_empty(prefix: str) -> str:
    require_plain_names([prefix] if prefix else [])
    return prefix


def _cuts_by_category(given: Any) -> Any:
    """A name may be a number, and a category with no cuts takes every event that is left."""
    return {str(name): cuts or {} for name, cuts in given.items()} if isinstance(given, dict) else given


def _edges_by_category(given: Any) -> Any:
    return keys_as_text(given) if isinstance(given, dict) else {EVERY_CATEGORY: given}


Edges = Annotated[list[float], Field(min_length=2, max_length=101), AfterValidator(_rising)]


class Fit(Section):
    """The fit of one ``variable``, with a channel for each year and each of the ``categories``.

    Without fixed ``edges``, a channel has at most so many ``bins``, of ``min_effective_events`` each. With no ``toys``,
    the limits come from the asymptotic formulae. ``together`` names the signals that share one fit. The
    ``prefix`` begins the name of every channel, and of every parameter that no other analysis may share.
    """

    variable: Text = "svb"
    bins: Annotated[int, Field(ge=1, le=100)] = 20
    min_effective_events: Annotated[float, Field(ge=1)] | None = None
    edges: Annotated[dict[str, Edges], BeforeValidator(_edges_by_category)] = {}
    categories: Annotated[dict[Text, dict[Text, Cut]], BeforeValidator(_cuts_by_category)] = {}
    float_normalisation: bool = True
    ttbar_uncertainty: Annotated[float, Field(ge=0, le=4)] = BACKGROUND_UNCERTAINTY
    toys: Annotated[int, Field(ge=0, le=1_000_000)] = 0
    together: Names | None = None
    prefix: Annotated[str, AfterValidator(_plain_or_empty)] = ""

    @model_validator(mode="after")
    def _categories_are_reached(self) -> Self:
        for name in self.edges:
            if name != EVERY_CATEGORY and name not in self.categories:
                raise ValueError(f'edges names "{name}", which is not one of fit.categories')
        for name, cuts in list(self.categories.items())[:-1]:
            if not cuts:
                raise ValueError(f"categories.{name} has no cuts and would take every event, so it must come last")
        return self

    @model_validator(mode="after")
    def _enough_toys(self) -> Self:
        if 0 < self.toys < _FEWEST_TOYS:
            raise ValueError(f"toys must be 0, for the asymptotic formulae, or at least {_FEWEST_TOYS}")
        return self

    def edges_for(self, category: str) -> list[float] | None:
        """A category's fixed edges. None if the run is to choose them."""
        return self.edges.get(category) or self.edges.get(EVERY_CATEGORY)

    @property
    def cut_on(self) -> list[str]:
        """The variables and branches that the categories use."""
        return list(dict.fromkeys(name for cuts in self.categories.values() for name in cuts))
