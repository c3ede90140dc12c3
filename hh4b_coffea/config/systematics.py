"""The keys of the user's systematic uncertainties."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.names import require_plain_names
from hh4b_coffea.config.roles import Role
from hh4b_coffea.config.variations import Entries, Factor, JetPtBranches, OtherSample, WeightBranches
from hh4b_coffea.config.years import by_year_name
from hh4b_coffea.sections import Names, Section, Text
from hh4b_coffea.stats.processes import LARGEST_FACTOR

MULTIJET = "multijet"  # Among a systematic's samples: the background that is made from the data.
_KINDS = ("rate", "weight", "jet_pt", "factor", "files", "envelope", "rms", "hessian")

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


def _names_as_text(given: Any) -> Any:
    names = given if isinstance(given, list | tuple) else [given]
    return [str(name) for name in names]


_Chosen = Annotated[list[Text], Field(min_length=1), BeforeValidator(_names_as_text)]


class Systematic(Section):
    """One uncertainty, of one of these kinds:

    - a ``rate``, or a ``factor`` that depends on a variable;
    - two branches of the event's ``weight``, or of the ``jet_pt``;
    - the ``files`` of another simulation;
    - a list of factors on the weight, of whose ``entries`` it takes the ``envelope``, the ``rms`` or the ``hessian``.

    It holds for its ``samples`` in its ``years`` and ``categories``. Unless it is ``correlated``, each year has a
    parameter of its own. With ``smooth``, its effect in each channel is a smooth curve.
    """

    samples: Annotated[Names, Field(min_length=1)] | None = None
    years: _Chosen | None = None
    categories: _Chosen | None = None
    rate: Annotated[Factors | dict[str, Factors], BeforeValidator(_rate)] | None = None
    weight: WeightBranches | None = None
    jet_pt: JetPtBranches | None = None
    factor: Factor | None = None
    files: OtherSample | None = None
    envelope: Text | None = None
    rms: Text | None = None
    hessian: Text | None = None
    entries: Entries | None = None
    correlated: bool = True
    smooth: bool = False

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if sum(bool(getattr(self, kind)) for kind in _KINDS) != 1:
            raise ValueError(f"needs exactly one of {', '.join(_KINDS[:-1])} and {_KINDS[-1]}")
        if self.entries and not self.weight_list:
            raise ValueError("entries are for envelope, rms and hessian")
        if self.entries and len(set(self.entries)) < len(self.entries):
            raise ValueError("entries names one twice")
        if self.files and len(self.samples or ()) != 1:
            raise ValueError("files are another simulation of one sample: name that, as in samples: [signal]")
        if self.moves_multijet and not (self.rate or self.factor):
            raise ValueError(f"{MULTIJET} is made from the data, so it takes only a rate or a factor")
        return self

    @property
    def kind(self) -> str:
        """The key that it has, such as ``rate``."""
        return next(kind for kind in _KINDS if getattr(self, kind))

    @property
    def weight_list(self) -> str | None:
        """The branch of its list of factors, if it has one."""
        return self.envelope or self.rms or self.hessian

    @property
    def moves_multijet(self) -> bool:
        """Whether it holds for the multijet model itself. By default only a factor does."""
        return MULTIJET in self.samples if self.samples else self.factor is not None

    def applies_to(self, role: Role) -> bool:
        """Whether it holds for a sample. By default it does for the signals, and a rate for the backgrounds too."""
        if self.samples or self.factor:
            return role.name in (self.samples or ())
        return role.kind == "signal" or (role.kind == "background" and self.rate is not None)

    def sides(self, ratios: FloatArray) -> FloatArray:
        """Its factors up and down, from the ratios of its variations to the nominal. Both have a row for each."""
        if self.files:
            return np.array([ratios[0], 1 / np.maximum(ratios[0], 1 / LARGEST_FACTOR)])
        if self.envelope:
            return np.array([ratios.max(axis=0, initial=1), ratios.min(axis=0, initial=1)])
        if self.rms or self.hessian:
            squares = (ratios - 1) ** 2
            error = np.sqrt(squares.mean(axis=0) if self.rms else squares.sum(axis=0))
            return np.array([1 + error, 1 - error])
        return ratios

    def applies_in(self, year: str) -> bool:
        """Whether it holds in a year. By default it does in all."""
        return self.years is None or year in self.years

    def rate_for(self, year: str) -> Factors | None:
        """The factors (down, up); None for another kind, and for a year that is left out."""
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
        if sample not in (*fitted, MULTIJET):
            raise ValueError(
                f'{key}.samples: "{sample}" is neither {MULTIJET} nor among the simulated samples of the fit: '
                + _listed(fitted)
            )
    if not systematic.moves_multijet and not any(systematic.applies_to(role) for role in fitted.values()):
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
    if systematic.files and systematic.files.has_sum_of_weights and len(systematic.years or years) > 1:
        raise ValueError(f"{key}.files has a sum_of_weights, which is that of one year: name it in {key}.years")


def check_systematics(systematics: dict[str, Systematic], roles: dict[str, Role], years: list[str]) -> None:
    """Checks that each systematic names only samples and years that the run has."""
    fitted = {name: role for name, role in roles.items() if role.is_process}
    for name, systematic in systematics.items():
        _check_its_samples(f"systematics.{name}", systematic, fitted)
        _check_its_years(f"systematics.{name}", systematic, years)
