"""A year's own keys, and what they make of the common ones."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, FieldSerializationInfo, field_serializer

from hh4b_coffea.config.inputs import Filters, Input, check_input
from hh4b_coffea.config.roles import Role, roles_of
from hh4b_coffea.config.samples import (
    PART_KEYS,
    Dataset,
    SampleKeys,
    Samples,
    Signals,
    SimulatedBackgrounds,
    check_samples,
    require_plain_names,
)
from hh4b_coffea.sections import Positive, Section, Text

# Two ways to say one thing: a year that gives either replaces both.
_ALTERNATIVES = ({"mass", "energy"}, {"files", "fileset"}, {"bit", "threshold"})


class Year(Section):
    luminosity: Positive | None = None
    samples: Samples = Samples()
    backgrounds: SimulatedBackgrounds = {}
    signals: Signals = {}
    input: Input = Input()
    filters: Filters = Filters()

    @field_serializer("samples", "backgrounds", "signals", "input", "filters")
    def _only_what_was_given(self, value: Any, info: FieldSerializationInfo) -> Any:
        """A default that was written out would override the common key when read back."""
        return _given(value, info.mode)


def _given(value: BaseModel | dict[str, Any] | None, mode: str = "python") -> dict[str, Any]:
    if isinstance(value, dict):
        return {name: _given(item, mode) for name, item in value.items()}
    return {} if value is None else value.model_dump(mode=mode, exclude_unset=True)


def names_as_text(given: Any) -> Any:
    """For a mapping by year, whose keys may be numbers."""
    if not isinstance(given, dict):
        return given
    named: dict[str, Any] = {str(name): {} if value is None else value for name, value in given.items()}
    if len(named) < len(given):
        raise ValueError("a year appears twice, as a number and as text")
    return named


Years = Annotated[dict[Text, Year], BeforeValidator(names_as_text)]


class PartName(NamedTuple):
    """``part`` is empty for a sample that has none."""

    sample: str
    part: str


@dataclass(frozen=True)
class Period:
    """All that holds for one year, or for the whole of a run without years, whose ``name`` is empty.

    ``samples`` includes the entries of ``backgrounds`` and ``signals``.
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
        return {PartName(name, part): one for name, keys in self.samples.items() for part, one in keys.by_part.items()}

    def simulation_factor(self, tags: int) -> float:
        """The factor on a simulation's events of this tag count, which brings them to the luminosity of their data."""
        three_tag = self.samples.get("three_tag")
        if tags != 3 or three_tag is None or three_tag.luminosity is None:
            return 1.0
        assert self.luminosity
        return three_tag.scale * three_tag.luminosity / self.luminosity

    def input_for(self, sample: str) -> Input:
        """A sample's own ``input`` section stands in place of the common one."""
        own = self.samples.get(sample)
        return own.input if own and own.input else self.input


def titled(sample: str, year: str, part: str = "") -> str:
    """How a message names a sample."""
    return sample + (f" ({part})" if part else "") + (f" of {year}" if year else "")


def _overlay(common: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    replaced = {key for keys in _ALTERNATIVES if any(own.get(key) is not None for key in keys) for key in keys}
    merged = {key: value for key, value in common.items() if key not in replaced}
    for key, value in own.items():
        merged[key] = _overlay(merged.get(key) or {}, value) if isinstance(value, dict) else value
    return merged


def _for_year(paths: Any, name: str) -> Any:
    if isinstance(paths, list):
        return [_for_year(path, name) for path in paths]
    return paths.replace("{year}", name) if paths and name else paths


def _with_paths(keys: dict[str, Any], year: str) -> dict[str, Any]:
    return keys | {key: _for_year(keys.get(key), year) for key in ("files", "fileset", "datasets")}


def _sample(common: SampleKeys | None, own: SampleKeys | None, year: Year, name: str) -> SampleKeys:
    keys = common.model_dump() if common else {}
    if any(sample and sample.input for sample in (common, own)):  # Or else it would miss the year's threshold.
        keys = _overlay(keys, {"input": _given(year.input)})
    if own and own.parts:  # A year's parts replace the common files, and its files the common parts.
        keys = {key: value for key, value in keys.items() if key not in PART_KEYS}
    elif own and (own.files or own.fileset):
        keys.pop("parts", None)
    keys = _with_paths(_overlay(keys, _given(own)), name)
    parts = {part: _with_paths(one, name) for part, one in keys.get("parts", {}).items()}
    return SampleKeys.model_validate(keys | {"parts": parts})


def resolve(common: Year, year: Year, name: str) -> Period:
    """Raises ``ValueError`` if the keys do not make a whole."""
    shared, own = (part.samples.given() | part.backgrounds | part.signals for part in (common, year))
    backgrounds, signals = list(common.backgrounds | year.backgrounds), list(common.signals | year.signals)
    for twice in set(backgrounds) & set(signals):
        raise ValueError(f'"{twice}" is in both backgrounds and signals')
    require_plain_names(backgrounds + signals)
    roles = roles_of(backgrounds, signals)
    names = [sample for sample in roles if sample in shared or sample in own]
    samples = {sample: _sample(shared.get(sample), own.get(sample), year, name) for sample in names}
    filters = _overlay(common.filters.model_dump(), _given(year.filters))
    filters["golden_json"] = _for_year(filters.get("golden_json"), name)
    spec = Input.model_validate(_overlay(common.input.model_dump(), _given(year.input)))
    if name and common.samples.three_tag and common.samples.three_tag.luminosity:
        raise ValueError("with years, samples.three_tag.luminosity belongs in each year's own samples")
    luminosity = year.luminosity or common.luminosity
    check_samples(samples, roles, luminosity)
    check_input(spec, "input")
    for sample, keys in samples.items():
        check_input(keys.input or spec, f"{roles[sample].key}.input")
    return Period(name, luminosity, samples, roles, spec, Filters.model_validate(filters))


def check_years_agree(periods: list[Period]) -> None:
    for period in periods:
        for other in periods:
            for name, sample in other.samples.items():
                own, role = period.samples.get(name), other.roles[name]
                if own is None and role.simulated:
                    raise ValueError(
                        f"years.{period.name} lacks {role.key}, which {other.name} has; the years are fitted "
                        "together, so each needs it"
                    )
                if own and own.uncertainty != sample.uncertainty:
                    raise ValueError(f"{role.key}: uncertainty must be the same in {period.name} and {other.name}")
                if own and (own.mass, own.second_mass) != (sample.mass, sample.second_mass):
                    raise ValueError(f"{role.key}: the masses must be the same in {period.name} and {other.name}")
                if own and (own.kappa_lambda, own.own_svb) != (sample.kappa_lambda, sample.own_svb):
                    raise ValueError(
                        f"{role.key}: kappa_lambda and own_svb must be the same in {period.name} and {other.name}"
                    )
