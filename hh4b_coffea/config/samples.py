"""The keys that name a run's samples."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from hh4b_coffea.background.estimators.methods import METHODS
from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.roles import BUILT_IN, DATA_CATEGORIES, Role
from hh4b_coffea.config.section import Names, Positive, Section, Text


class SampleKeys(Section):
    files: Names = []
    fileset: Text | None = None
    datasets: Names | None = None
    scale: Positive = 1.0
    input: Input | None = None
    cross_section: Positive | None = None
    sum_of_weights: Positive | None = None
    kappa_lambda: float | None = None
    own_svb: bool = False
    uncertainty: Annotated[float, Field(ge=0, le=4)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given


class Samples(Section):
    three_tag: SampleKeys | None = None
    four_tag: SampleKeys | None = None
    data: SampleKeys | None = None
    ttbar: SampleKeys | None = None
    signal: SampleKeys | None = None
    truth: SampleKeys | None = None

    def given(self) -> dict[str, SampleKeys]:
        return {name: sample for name, sample in self if sample is not None}


_CATEGORIES = {category for role in BUILT_IN.values() for category in role.categories}
_RESERVED = {*BUILT_IN, *_CATEGORIES, *METHODS, "multijet", "background", "data_obs"}
# A background is a process of the fit, and a source of its error.
_OF_THE_FIT = {"signal_deficit", "statistical", "extrapolation", "method", "normalisation", "simulation"}
_OF_THE_FIT |= {"signal_statistics", "absorption"}


def require_plain_names(names: list[str]) -> None:
    """They become parts of paths, on file systems that may ignore case, and words of datacards."""
    for name in names:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
            raise ValueError(f"the name {name!r} must be a letter and then up to 63 letters, digits or underscores")
        if twin := next((other for other in names if other != name and other.lower() == name.lower()), None):
            raise ValueError(f'the names "{name}" and "{twin}" differ only in case')


def _free_names(signals: dict[str, SampleKeys]) -> dict[str, SampleKeys]:
    require_plain_names(list(signals))
    for name in signals:
        if name.lower() in _RESERVED:
            raise ValueError(f'the name "{name}" is reserved')
    return signals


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
    if "signal" not in samples and any(roles[name].kind == "signal" for name in samples):
        raise ValueError("signals needs samples.signal, the signal that the discriminant is trained on")
    for name, sample in samples.items():
        if problem := _problem(roles[name], sample, luminosity):
            raise ValueError(f"{roles[name].key}: {problem}")


def _problem(role: Role, sample: SampleKeys, luminosity: float | None) -> str | None:
    if not (sample.files or sample.fileset):
        return "needs files or a fileset"
    if sample.cross_section and not role.simulated:
        return "is data, and takes no cross_section"
    if sample.cross_section and not luminosity:
        return "has a cross_section, which needs a luminosity, in inverse fb"
    if sample.sum_of_weights and not sample.cross_section:
        return "has a sum_of_weights, which needs a cross_section, in fb"
    if sample.kappa_lambda is not None and role.kind != "signal":
        return "is no signal, and takes no kappa_lambda"
    if sample.uncertainty is not None and role.kind != "background":
        return "is no background, and takes no uncertainty; give it a rate in systematics"
    if sample.own_svb and not role.key.startswith("signals."):
        return "own_svb is only for an entry of signals"
    return None
