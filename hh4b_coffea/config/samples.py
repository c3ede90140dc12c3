"""The keys that name a run's samples: ``samples``, ``backgrounds`` and ``signals``."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hh4b_coffea.config.couplings import (
    COUPLING_TITLES,
    MODES,
    STANDARD_MODEL,
    Production,
    SimulatedAt,
    varied_couplings,
)
from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.names import free_background_names, keys_as_text, require_free_sample_names, require_plain_names
from hh4b_coffea.config.roles import DATA_CATEGORIES, Role
from hh4b_coffea.sections import Names, Positive, Section, Text, keyword


class Dataset(Section):
    """Files that are normalised together: a whole sample, or one of its parts.

    They are the ``files``, and those of some ``datasets`` of a coffea ``fileset``. ``scale`` multiplies their weights.
    A ``cross_section`` is in fb. It needs the ``sum_of_weights`` before any skim, which is by default the files' own.
    """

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


class SampleKeys(Dataset):
    """All that a config says of one sample. Its files may be in ``parts``, each of which is normalised on its own.

    Its ``input`` stands in place of the common one. The other keys are for one kind of sample each:

    - A signal has its ``production`` mode and its couplings, such as ``kappa_lambda``. Or it has the ``mass`` of a
      resonance and the ``second_mass`` of what that decays to. With ``own_svb`` it gets a classifier to itself.
    - A background has a relative ``uncertainty`` on its yield.
    - Either may have a ``label``, which figures and tables show in place of its name.
    - ``three_tag`` may have another ``luminosity`` than the four-tag data.
    """

    input: Input | None = None
    production: Annotated[Production, BeforeValidator(keyword)] | None = None
    kappa_lambda: float | None = None
    kappa_t: float | None = None
    kappa_v: float | None = None
    kappa_2v: float | None = None
    own_svb: bool = False
    mass: Positive | None = None
    second_mass: Positive | None = None
    uncertainty: Annotated[float, Field(ge=0, le=4)] | None = None
    parts: Annotated[dict[Text, Dataset], BeforeValidator(keys_as_text)] = {}
    luminosity: Positive | None = None
    label: Annotated[Text, Field(max_length=200)] | None = None

    @property
    def coupling_keys(self) -> list[str]:
        """Those that it has of ``production`` and the couplings."""
        return [key for key in ("production", *COUPLING_TITLES) if getattr(self, key) is not None]

    @property
    def simulated_at(self) -> SimulatedAt | None:
        """Its mode, which is ggF unless given, and its couplings, which are 1. None if it has none of those keys."""
        if not self.coupling_keys:
            return None
        given = {name: getattr(self, name) for name in self.coupling_keys if name in COUPLING_TITLES}
        return SimulatedAt(self.production or "ggf", {**STANDARD_MODEL, **given})

    @property
    def by_part(self) -> dict[str, Dataset]:
        """Its parts, each with the sample's ``scale`` in its own. With none it is its one part, of an empty name."""
        if not self.parts:
            return {"": self}
        return {name: part.model_copy(update={"scale": part.scale * self.scale}) for name, part in self.parts.items()}

    @property
    def total_cross_section(self) -> float | None:
        """The sum over its parts, in fb. None unless each has one."""
        parts = self.by_part.values()
        known = [part.cross_section for part in parts if part.cross_section]
        return sum(known) if len(known) == len(parts) else None


class Samples(Section):
    """The built-in samples. The data are ``three_tag`` and ``four_tag``, or both in ``data``.

    ``truth`` is a simulation of the four-tag background, against which the models are compared.
    """

    three_tag: SampleKeys | None = None
    four_tag: SampleKeys | None = None
    data: SampleKeys | None = None
    ttbar: SampleKeys | None = None
    signal: SampleKeys | None = None
    truth: SampleKeys | None = None

    def given(self) -> dict[str, SampleKeys]:
        """The samples that are given, by name."""
        return {name: sample for name, sample in self if sample is not None}


def _well_named(samples: dict[str, SampleKeys]) -> dict[str, SampleKeys]:
    require_plain_names(list(samples))
    require_free_sample_names(list(samples))
    return samples


Signals = Annotated[dict[str, SampleKeys], AfterValidator(_well_named)]
SimulatedBackgrounds = Annotated[Signals, AfterValidator(free_background_names)]


def _check_data_are_given(samples: dict[str, SampleKeys]) -> None:
    if not samples:
        raise ValueError("samples is required")
    missing = [name for name in DATA_CATEGORIES if name not in samples]
    if "data" in samples and len(missing) < len(DATA_CATEGORIES):
        raise ValueError("samples: give data, or three_tag and four_tag, not both")
    if "data" not in samples and missing:
        raise ValueError(f"samples: needs {' and '.join(missing)} (or data, in place of three_tag and four_tag)")


def _foreign_coupling(point: SimulatedAt) -> str | None:
    """In words, a coupling that is not 1, though the sample's mode does not depend on it."""
    mode = MODES[point.production]
    for name in varied_couplings([point.couplings]):
        if name not in mode.couplings:
            others = [production for production, other in MODES.items() if name in other.couplings]
            return f"has a {name}, on which {mode.title} does not depend. Is it production: {others[0]}?"
    return None


def _mistake_in_sample(role: Role, sample: SampleKeys, luminosity: float | None) -> str | None:
    """What is wrong with a sample's keys, if anything, in words that follow its name."""
    dataset_keys = [key for key in PART_KEYS if getattr(sample, key)]
    is_in_signals = role.key.startswith("signals.")
    if sample.parts and not role.simulated:
        return "is data, and has no parts: list all its files together"
    if sample.parts and dataset_keys:
        return f"has parts, so {dataset_keys[0]} belongs in each of those"
    if sample.luminosity and role.name != "three_tag":
        return "takes no luminosity: only three_tag may have another than the run or its year"
    if sample.coupling_keys and role.kind != "signal":
        return f"is no signal, and takes no {sample.coupling_keys[0]}"
    if sample.uncertainty is not None and role.kind != "background":
        return "is no background, and takes no uncertainty; give it a rate in systematics"
    if sample.label and not role.is_process:
        return "takes no label: only a signal or a simulated background does"
    if sample.own_svb and not is_in_signals:
        return "own_svb is only for an entry of signals"
    if sample.mass and not is_in_signals:
        return "mass is only for an entry of signals"
    if sample.second_mass and not (sample.mass and sample.mass > sample.second_mass):
        return "has a second_mass, which needs a larger mass: that of the resonance that decays to it"
    if sample.mass and sample.coupling_keys:
        return f"has a mass and a {sample.coupling_keys[0]}, but a resonance is no part of a scan of the couplings"
    if sample.luminosity and not luminosity:
        return "has a luminosity, so the run or its year needs that of four_tag"
    return _foreign_coupling(sample.simulated_at) if sample.simulated_at else None


def _mistake_in_dataset(role: Role, dataset: Dataset, luminosity: float | None) -> str | None:
    """What is wrong with a dataset's keys, if anything, in words that follow its name."""
    if not (dataset.files or dataset.fileset):
        return "needs files or a fileset"
    if dataset.cross_section and not role.simulated:
        return "is data, and takes no cross_section"
    if dataset.cross_section and not luminosity:
        return "has a cross_section, which needs a luminosity, in inverse fb"
    if dataset.sum_of_weights and not dataset.cross_section:
        return "has a sum_of_weights, which needs a cross_section, in fb"
    return None


def check_sample(role: Role, sample: SampleKeys, luminosity: float | None) -> None:
    """Checks one sample of one year."""
    if mistake := _mistake_in_sample(role, sample, luminosity):
        raise ValueError(f"{role.key}: {mistake}")
    for part, dataset in sample.by_part.items():
        if mistake := _mistake_in_dataset(role, dataset, luminosity):
            raise ValueError(f"{role.key_of(part)}: {mistake}")


def check_samples(samples: dict[str, SampleKeys], roles: dict[str, Role], luminosity: float | None) -> None:
    """Checks one year's samples, once its own keys have joined the common ones."""
    _check_data_are_given(samples)
    for name, sample in samples.items():
        check_sample(roles[name], sample, luminosity)
