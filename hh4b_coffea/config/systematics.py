"""The keys of the uncertainties of simulated samples."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.config.names import require_plain_names
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.years import by_year_name
from hh4b_coffea.sections import Names, Section, Text

Factors = tuple[float, float]  # On a yield: (down, up).


def _positive_numbers(given: list[Any] | tuple[Any, ...], count: int) -> list[float]:
    try:
        numbers = [float(number) for number in given]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != count or not all(0 < number < math.inf for number in numbers):
        raise ValueError("must be a positive factor such as 1.025, a pair [down, up] of them, or either by year")
    return numbers


def _factors(given: Any) -> Factors:
    """A rate as a pair. One factor k stands for (1 / k, k), as in a log-normal."""
    if isinstance(given, list | tuple):
        down, up = _positive_numbers(given, 2)
        return down, up
    factor = _positive_numbers([given], 1)[0]
    if factor < 0.5:
        raise ValueError(f"is a factor: for an uncertainty of {100 * factor:g}%, write {1 + factor:g}")
    return 1 / factor, factor


def _rate(given: Any) -> Any:
    if isinstance(given, dict):
        return {year: _factors(rate) for year, rate in by_year_name(given).items()}
    return _factors(given)


class WeightBranches(Section):
    """The branches of a varied factor on the weight. With a ``nominal`` one, each counts as its ratio to that."""

    up: Text
    down: Text
    nominal: Text | None = None


class VariedBranch(Section):
    """The two varied copies of a flat branch."""

    up: Text
    down: Text


class JetPtBranches(Section):
    """The branches of the jets' varied pT. ``branches`` has the copies of any flat branch that moves with it."""

    up: Annotated[Names, Field(min_length=1)]
    down: Annotated[Names, Field(min_length=1)]
    branches: dict[Text, VariedBranch] = {}


def _year_names(given: Any) -> Any:
    years = given if isinstance(given, list | tuple) else [given]
    return [str(year) for year in years]


class Systematic(Section):
    """One uncertainty: on a ``rate``, on each event's ``weight``, or on the ``jet_pt``.

    It holds for its ``samples`` in its ``years``. Unless it is ``correlated``, each year has a parameter of its own.
    """

    samples: Annotated[Names, Field(min_length=1)] | None = None
    years: Annotated[list[Text], Field(min_length=1), BeforeValidator(_year_names)] | None = None
    rate: Annotated[Factors | dict[str, Factors], BeforeValidator(_rate)] | None = None
    weight: WeightBranches | None = None
    jet_pt: JetPtBranches | None = None
    correlated: bool = True

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        kinds = [kind for kind in (self.rate, self.weight, self.jet_pt) if kind]
        if len(kinds) != 1:
            raise ValueError("needs exactly one of rate, weight and jet_pt")
        return self

    def applies_to(self, role: Role) -> bool:
        """Whether it holds for a sample. By default it does for the signals, and a rate for the backgrounds too."""
        if self.samples:
            return role.name in self.samples
        return role.kind == "signal" or (role.kind == "background" and self.rate is not None)

    def applies_in(self, year: str) -> bool:
        """Whether it holds in a year. By default it does in all."""
        return self.years is None or year in self.years

    def rate_for(self, year: str) -> Factors | None:
        """The factors (down, up); None for branches, and for a year that is left out."""
        if not self.applies_in(year):
            return None
        return self.rate.get(year) if isinstance(self.rate, dict) else self.rate


def _plainly_named(systematics: dict[str, Systematic]) -> dict[str, Systematic]:
    require_plain_names(list(systematics))
    return systematics


Systematics = Annotated[dict[str, Systematic], AfterValidator(_plainly_named)]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "there are none"


def _check_its_samples(key: str, systematic: Systematic, fitted: dict[str, Role]) -> None:
    for sample in systematic.samples or ():
        if sample not in fitted:
            raise ValueError(
                f'{key}.samples: "{sample}" is not among the simulated samples of the fit: {_listed(fitted)}'
            )
    if not any(systematic.applies_to(role) for role in fitted.values()):
        raise ValueError(f"{key} applies to no sample; give it samples, or add a signal")


def _check_its_years(key: str, systematic: Systematic, years: list[str]) -> None:
    years_with_a_rate = list(systematic.rate) if isinstance(systematic.rate, dict) else []
    for year in systematic.years or ():
        if year not in years:
            raise ValueError(f'{key}.years: "{year}" is not among the years: {_listed(years)}')
    for year in years_with_a_rate:
        if year not in years:
            raise ValueError(f'{key}.rate: "{year}" is not among the years: {_listed(years)}')
    for year in years_with_a_rate:
        if not systematic.applies_in(year):
            raise ValueError(f"{key} has a rate for {year}, which its years leave out")


def check_systematics(systematics: dict[str, Systematic], roles: dict[str, Role], years: list[str]) -> None:
    """Checks that each systematic names only samples and years that the run has."""
    fitted = {name: role for name, role in roles.items() if role.is_process}
    for name, systematic in systematics.items():
        _check_its_samples(f"systematics.{name}", systematic, fitted)
        _check_its_years(f"systematics.{name}", systematic, years)
