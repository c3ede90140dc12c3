"""A ``Year`` as the user writes it, and the ``Period`` that it makes when its keys are laid over the common ones."""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, FieldSerializationInfo, field_serializer

from hh4b_coffea.config.inputs import Filters, Input, check_input
from hh4b_coffea.config.names import require_plain_names
from hh4b_coffea.config.roles import Role, roles_of
from hh4b_coffea.config.samples import (
    PART_KEYS,
    Dataset,
    SampleKeys,
    Samples,
    Signals,
    SimulatedBackgrounds,
    check_sample,
    check_samples,
)
from hh4b_coffea.sections import Positive, Section, Text

# Two ways to say one thing: a year that gives either replaces both.
_ALTERNATIVES = ({"mass", "energy"}, {"files", "fileset"}, {"bit", "threshold"})


class Year(Section):
    """The keys that may differ between the years. Each that is given overrides the common one."""

    luminosity: Positive | None = None
    samples: Samples = Samples()
    backgrounds: SimulatedBackgrounds = {}
    signals: Signals = {}
    input: Input = Input()
    filters: Filters = Filters()

    @field_serializer("samples", "backgrounds", "signals", "input", "filters")
    def _only_what_was_given(self, value: Any, info: FieldSerializationInfo) -> Any:
        """Leaves the defaults out of a dump. Read back, they would override the common keys."""
        return _given(value, info.mode)


def _given(value: BaseModel | dict[str, Any] | None, mode: str = "python") -> dict[str, Any]:
    """The keys that the user gave in a section, or in each of a dict of sections."""
    if isinstance(value, dict):
        return {name: _given(item, mode) for name, item in value.items()}
    return {} if value is None else value.model_dump(mode=mode, exclude_unset=True)


def by_year_name(given: Any) -> Any:
    """A mapping by year, with its keys as text. A year with no value has no keys of its own."""
    if not isinstance(given, dict):
        return given
    named: dict[str, Any] = {str(name): {} if value is None else value for name, value in given.items()}
    if len(named) < len(given):
        raise ValueError("a year appears twice, as a number and as text")
    return named


Years = Annotated[dict[Text, Year], BeforeValidator(by_year_name)]


class PartName(NamedTuple):
    """Names one dataset of a year. ``part`` is empty for a sample that has none."""

    sample: str
    part: str


@dataclass(frozen=True)
class Period:
    """All that holds for one year, or for the whole of a run without years, whose ``name`` is empty.

    ``samples`` includes the entries of ``backgrounds`` and ``signals``. ``roles`` has every built-in sample too, even
    one that is not given.
    """

    name: str
    luminosity: float | None
    samples: dict[str, SampleKeys]
    roles: dict[str, Role]
    input: Input
    filters: Filters

    @property
    def datasets(self) -> dict[PartName, Dataset]:
        """Every set of files that is normalised on its own."""
        return {
            PartName(name, part): dataset
            for name, sample in self.samples.items()
            for part, dataset in sample.by_part.items()
        }

    def simulation_factor(self, tags: int) -> float:
        """The factor on a simulation's events of this tag count, which brings them to the luminosity of their data."""
        three_tag = self.samples.get("three_tag")
        if tags != 3 or three_tag is None or three_tag.luminosity is None:
            return 1.0
        assert self.luminosity
        return three_tag.scale * three_tag.luminosity / self.luminosity

    def input_for(self, sample: str) -> Input:
        """How to read a sample's files: by its own ``input`` section, or else by the common one."""
        keys = self.samples.get(sample)
        return keys.input if keys and keys.input else self.input


def titled(sample: str, year: str, part: str = "") -> str:
    """How a message names a sample."""
    title = f"{sample} ({part})" if part else sample
    return f"{title} of {year}" if year else title


def _overlay(common: dict[str, Any], of_year: dict[str, Any]) -> dict[str, Any]:
    """The ``common`` keys with those ``of_year`` laid over them, at every depth."""
    replaced: set[str] = set()
    for alternatives in _ALTERNATIVES:
        if any(of_year.get(key) is not None for key in alternatives):
            replaced |= alternatives
    merged = {key: value for key, value in common.items() if key not in replaced}
    for key, value in of_year.items():
        merged[key] = _overlay(merged.get(key) or {}, value) if isinstance(value, dict) else value
    return merged


def _with_year(paths: Any, year_name: str) -> Any:
    """A path, a list of them or None, with the year's name in place of {year}."""
    if isinstance(paths, list):
        return [_with_year(path, year_name) for path in paths]
    return paths.replace("{year}", year_name) if paths and year_name else paths


def _with_year_in_paths(dataset: dict[str, Any], year_name: str) -> dict[str, Any]:
    return dataset | {key: _with_year(dataset.get(key), year_name) for key in ("files", "fileset", "datasets")}


def _joined_sample(common: SampleKeys | None, of_year: SampleKeys | None, year: Year, year_name: str) -> SampleKeys:
    """One sample in one year, from its ``common`` keys and those ``of_year``."""
    keys = common.model_dump() if common else {}
    has_own_input = (common and common.input) or (of_year and of_year.input)
    if has_own_input:  # It stands in place of the year's, and would miss such keys as the year's threshold.
        keys = _overlay(keys, {"input": _given(year.input)})
    # A year's parts replace the common files, and its files the common parts.
    if of_year and of_year.parts:
        keys = {key: value for key, value in keys.items() if key not in PART_KEYS}
    elif of_year and (of_year.files or of_year.fileset):
        keys.pop("parts", None)
    keys = _overlay(keys, _given(of_year))
    keys = _with_year_in_paths(keys, year_name)
    keys["parts"] = {name: _with_year_in_paths(part, year_name) for name, part in keys.get("parts", {}).items()}
    return SampleKeys.model_validate(keys)


def _joined_roles(common: Year, year: Year) -> dict[str, Role]:
    backgrounds = list(common.backgrounds | year.backgrounds)
    signals = list(common.signals | year.signals)
    for name in backgrounds:
        if name in signals:
            raise ValueError(f'"{name}" is in both backgrounds and signals')
    require_plain_names(backgrounds + signals)
    return roles_of(backgrounds, signals)


def _joined_samples(common: Year, year: Year, year_name: str, roles: dict[str, Role]) -> dict[str, SampleKeys]:
    """All the samples of one year, in the order of the ``roles``."""
    in_common = common.samples.given() | common.backgrounds | common.signals
    of_year = year.samples.given() | year.backgrounds | year.signals
    names = [name for name in roles if name in in_common or name in of_year]
    return {name: _joined_sample(in_common.get(name), of_year.get(name), year, year_name) for name in names}


def _joined_filters(common: Year, year: Year, year_name: str) -> Filters:
    keys = _overlay(common.filters.model_dump(), _given(year.filters))
    keys["golden_json"] = _with_year(keys.get("golden_json"), year_name)
    return Filters.model_validate(keys)


def resolve(common: Year, year: Year, name: str) -> Period:
    """The period that a ``year`` makes with the ``common`` keys. Raises ``ValueError`` if they do not make a whole."""
    roles = _joined_roles(common, year)
    period = Period(
        name=name,
        luminosity=year.luminosity or common.luminosity,
        samples=_joined_samples(common, year, name, roles),
        roles=roles,
        input=Input.model_validate(_overlay(common.input.model_dump(), _given(year.input))),
        filters=_joined_filters(common, year, name),
    )
    if name and common.samples.three_tag and common.samples.three_tag.luminosity:
        raise ValueError("with years, samples.three_tag.luminosity belongs in each year's own samples")
    check_samples(period.samples, roles, period.luminosity)
    check_input(period.input, "input")
    for sample in period.samples:
        check_input(period.input_for(sample), f"{roles[sample].key}.input")
    return period


def _difference(first: SampleKeys, second: SampleKeys) -> str | None:
    """Which of a sample's keys differ between two years, though the fit has one value of them for all."""
    if first.uncertainty != second.uncertainty:
        return "uncertainty"
    if first.mass != second.mass or first.second_mass != second.second_mass:
        return "the masses"
    if first.simulated_at != second.simulated_at or first.own_svb != second.own_svb:
        return "production, kappa_lambda, the other couplings and own_svb"
    return None


def check_years_agree(periods: list[Period]) -> None:
    """Checks that every year has each simulated sample, and takes it for the same process."""
    for period, other in permutations(periods, 2):
        for name, sample in other.samples.items():
            role = other.roles[name]
            if name in period.samples:
                if keys := _difference(period.samples[name], sample):
                    raise ValueError(f"{role.key}: {keys} must be the same in {period.name} and {other.name}")
            elif role.simulated:
                raise ValueError(
                    f"years.{period.name} lacks {role.key}, which {other.name} has; the years are fitted "
                    "together, so each needs it"
                )


def with_variation(period: Period, role: Role, sample: SampleKeys) -> Period:
    """The period with one more sample, in whose paths {year} is yet to be filled in."""
    joined = _joined_sample(sample, None, Year(), period.name)
    check_sample(role, joined, period.luminosity)
    return replace(period, samples=period.samples | {role.name: joined}, roles=period.roles | {role.name: role})
