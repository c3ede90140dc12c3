"""The keys of the uncertainties of simulated samples."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.samples import require_plain_names
from hh4b_coffea.config.years import names_as_text
from hh4b_coffea.sections import Names, Section, Text

Factors = tuple[float, float]


def _factors(given: Any) -> Factors:
    """One factor k stands for (1 / k, k), as in a log-normal."""
    pair = isinstance(given, list | tuple)
    try:
        numbers = [float(number) for number in (given if pair else [given])]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != (2 if pair else 1) or not all(0 < number < math.inf for number in numbers):
        raise ValueError("must be a positive factor such as 1.025, a pair [down, up] of them, or either by year")
    if not pair and numbers[0] < 0.5:
        raise ValueError(f"is a factor: for an uncertainty of {100 * numbers[0]:g}%, write {1 + numbers[0]:g}")
    return (numbers[0], numbers[1]) if pair else (1 / numbers[0], numbers[0])


def _rate(given: Any) -> Any:
    if isinstance(given, dict):
        return {year: _factors(rate) for year, rate in names_as_text(given).items()}
    return _factors(given)


class WeightBranches(Section):
    up: Text
    down: Text
    nominal: Text | None = None


class VariedBranch(Section):
    up: Text
    down: Text


class JetPtBranches(Section):
    """``branches`` has the varied copies of any flat branch that the run reads."""

    up: Annotated[Names, Field(min_length=1)]
    down: Annotated[Names, Field(min_length=1)]
    branches: dict[Text, VariedBranch] = {}


def _as_text(years: Any) -> Any:
    return [str(year) for year in (years if isinstance(years, list | tuple) else [years])]


class Systematic(Section):
    samples: Annotated[Names, Field(min_length=1)] | None = None
    years: Annotated[list[Text], Field(min_length=1), BeforeValidator(_as_text)] | None = None
    rate: Annotated[Factors | dict[str, Factors], BeforeValidator(_rate)] | None = None
    weight: WeightBranches | None = None
    jet_pt: JetPtBranches | None = None
    correlated: bool = True

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if sum(map(bool, (self.rate, self.weight, self.jet_pt))) != 1:
            raise ValueError("needs exactly one of rate, weight and jet_pt")
        return self

    def applies_to(self, role: Role) -> bool:
        if self.samples:
            return role.name in self.samples
        return role.kind == "signal" or (role.kind == "background" and self.rate is not None)

    def applies_in(self, year: str) -> bool:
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


def check_systematics(systematics: dict[str, Systematic], roles: dict[str, Role], years: list[str]) -> None:
    fitted = {name: role for name, role in roles.items() if role.is_process}
    for name, systematic in systematics.items():
        for sample in systematic.samples or ():
            if sample not in fitted:
                raise ValueError(
                    f'systematics.{name}.samples: "{sample}" is not among the simulated samples of the fit: '
                    + (", ".join(fitted) or "there are none")
                )
        if not any(map(systematic.applies_to, fitted.values())):
            raise ValueError(f"systematics.{name} applies to no sample; give it samples, or add a signal")
        named = {"years": systematic.years or [], "rate": systematic.rate if isinstance(systematic.rate, dict) else []}
        for key, year in ((key, year) for key, own in named.items() for year in own if year not in years):
            raise ValueError(
                f'systematics.{name}.{key}: "{year}" is not among the years: {", ".join(years) or "there are none"}'
            )
        for year in (year for year in named["rate"] if not systematic.applies_in(year)):
            raise ValueError(f"systematics.{name} has a rate for {year}, which its years leave out")
