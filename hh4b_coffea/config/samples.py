"""The keys that name a run's samples."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.background.methods.catalogue import METHODS
from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.roles import BUILT_IN, DATA_CATEGORIES, Role
from hh4b_coffea.sections import Names, Positive, Section, Text


def require_plain_names(names: list[str]) -> None:
    """They become parts of paths, on file systems that may ignore case, and words of datacards."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
            raise ValueError(f"the name {name!r} must be a letter and then up to 63 letters, digits or underscores")
        if twin := next((other for other in names if other != name and other.lower() == name.lower()), None):
            raise ValueError(f'the names "{name}" and "{twin}" differ only in case')


class Dataset(Section):
    """Files that are normalised together: a whole sample, or one of its parts."""

    files: Names = []
    fileset: Text | None = None
    datasets: Names | None = None
    scale: Positive = 1.0
    cross_section: Positive | None = None
    sum_of_weights: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given


# What a sample with parts leaves to them.
PART_KEYS = ("files", "fileset", "datasets", "cross_section", "sum_of_weights")


def _named(parts: Any) -> Any:
    """A name may be a number, such as the lower end of a slice in HT."""
    return {str(name): part for name, part in parts.items()} if isinstance(parts, dict) else parts


class SampleKeys(Dataset):
    input: Input | None = None
    kappa_lambda: float | None = None
    own_svb: bool = False
    mass: Positive | None = None
    second_mass: Positive | None = None
    uncertainty: Annotated[float, Field(ge=0, le=4)] | None = None
    parts: Annotated[dict[Text, Dataset], BeforeValidator(_named)] = {}
    luminosity: Positive | None = None

    @property
    def by_part(self) -> dict[str, Dataset]:
        """Each with the sample's ``scale`` in its own. A sample without parts is its one part, whose name is empty."""
        scaled = {name: part.model_copy(update={"scale": part.scale * self.scale}) for name, part in self.parts.items()}
        return scaled or {"": self}

    @property
    def total_cross_section(self) -> float | None:
        known = [part.cross_section for part in self.by_part.values() if part.cross_section]
        return sum(known) if len(known) == len(self.by_part) else None


class Samples(Section):
    three_tag: SampleKeys | None = None
    four_tag: SampleKeys | None = None
    data: SampleKeys | None = None
    ttbar: SampleKeys | None = None
    signal: SampleKeys | None = None
    truth: SampleKeys | None = None

    def given(self) -> dict[str, SampleKeys]:
        return {name: sample for name, sample in self if sample is not None}


_RESERVED = {*BUILT_IN, "ttbar_three_tag", *METHODS, "multijet", "background", "data_obs"}
# A background is a process of the fit, and a source of its error.
_OF_THE_FIT = {"signal_deficit", "statistical", "extrapolation", "method", "normalisation", "simulation"}
_OF_THE_FIT |= {"signal_statistics", "absorption"}


def _free_names(signals: dict[str, SampleKeys]) -> dict[str, SampleKeys]:
    require_plain_names(list(signals))
    for name in signals:
        if name.lower() in _RESERVED:
            raise ValueError(f'the name "{name}" is reserved')
    return signals


def require_free_method_names(methods: dict[str, Any]) -> dict[str, Any]:
    """A method shares its keys with the samples, with ``w_sample``, and with the rows of the closure test."""
    require_plain_names(list(methods))
    for name in methods:
        taken = name.lower() in _RESERVED | {"sample", "signals", "null", "observed"}
        if taken or re.fullmatch(r"k\d+|.*_three_tag_*", name):
            raise ValueError(f'the name "{name}" is reserved')
    return methods


def _free_in_the_fit(backgrounds: dict[str, SampleKeys]) -> dict[str, SampleKeys]:
    for name in backgrounds:
        if name.lower() in _OF_THE_FIT or re.search(r"_bin\d+$", name):
            raise ValueError(f'the name "{name}" is reserved')
    return backgrounds


Signals = Annotated[dict[str, SampleKeys], AfterValidator(_free_names)]
SimulatedBackgrounds = Annotated[Signals, AfterValidator(_free_in_the_fit)]


def check_samples(samples: dict[str, SampleKeys], roles: dict[str, Role], luminosity: float | None) -> None:
    """The rules for one year's samples, once its own keys have joined the common ones."""
    if not samples:
        raise ValueError("samples is required")
    missing = [name for name in DATA_CATEGORIES if name not in samples]
    if "data" in samples and len(missing) < 2:
        raise ValueError("samples: give data, or three_tag and four_tag, not both")
    if "data" not in samples and missing:
        raise ValueError(f"samples: needs {' and '.join(missing)} (or data, in place of three_tag and four_tag)")
    for name, sample in samples.items():
        if problem := _problem(roles[name], sample):
            raise ValueError(f"{roles[name].key}: {problem}")
        if sample.luminosity and not luminosity:
            raise ValueError(f"{roles[name].key}: has a luminosity, so the run or its year needs that of four_tag")
        for part, dataset in sample.by_part.items():
            if problem := _dataset_problem(roles[name], dataset, luminosity):
                raise ValueError(f"{roles[name].key_of(part)}: {problem}")


def _dataset_problem(role: Role, sample: Dataset, luminosity: float | None) -> str | None:
    if not (sample.files or sample.fileset):
        return "needs files or a fileset"
    if sample.cross_section and not role.simulated:
        return "is data, and takes no cross_section"
    if sample.cross_section and not luminosity:
        return "has a cross_section, which needs a luminosity, in inverse fb"
    if sample.sum_of_weights and not sample.cross_section:
        return "has a sum_of_weights, which needs a cross_section, in fb"
    return None


def _problem(role: Role, sample: SampleKeys) -> str | None:
    if sample.parts and not role.simulated:
        return "is data, and has no parts: list all its files together"
    if sample.parts and (misplaced := next((key for key in PART_KEYS if getattr(sample, key)), None)):
        return f"has parts, so {misplaced} belongs in each of those"
    if sample.luminosity and role.name != "three_tag":
        return "takes no luminosity: only three_tag may have another than the run or its year"
    if sample.kappa_lambda is not None and role.kind != "signal":
        return "is no signal, and takes no kappa_lambda"
    if sample.uncertainty is not None and role.kind != "background":
        return "is no background, and takes no uncertainty; give it a rate in systematics"
    if sample.own_svb and not role.key.startswith("signals."):
        return "own_svb is only for an entry of signals"
    if sample.mass and not role.key.startswith("signals."):
        return "mass is only for an entry of signals"
    if sample.second_mass and not (sample.mass and sample.mass > sample.second_mass):
        return "has a second_mass, which needs a larger mass: that of the resonance that decays to it"
    if sample.mass and sample.kappa_lambda is not None:
        return "has a mass and a kappa_lambda, but a resonance is no part of the κλ scan"
    return None
