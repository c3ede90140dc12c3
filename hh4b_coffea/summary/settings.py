"""The part of a stored config that a summary's readers use.

A config of an earlier release need not be a valid one of this release, so nothing here checks it as ``Config`` does.
docs/config.md explains each key.
"""

from collections import defaultdict
from typing import Any, Literal, Self

from pydantic import field_validator

from hh4b_coffea.config.plots import Style
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.summary.earlier_releases import completed_config
from hh4b_coffea.summary.entry import Entry
from hh4b_coffea.summary.titles import Titles


class StoredSelection(Entry):
    """Of ``selection``. Only the names of the ``cuts`` are used."""

    low_tags: int
    sr_centre: tuple[float, ...]
    cuts: dict[str, Any]
    vbf: dict[str, Any] | None = None


class StoredTable(Entry):
    """Of ``table``."""

    masses: list[str]


class StoredKnn(Entry):
    """Of ``knn``."""

    debias: bool


class StoredFit(Entry):
    """Of ``fit``. With no ``toys``, the limits are asymptotic."""

    variable: str
    toys: int
    prefix: str = ""


class StoredBiasPrior(Entry):
    """Of ``uncertainty.bias_prior``: a width for each of the four trends."""

    widths: list[float]


class StoredNearSrPrior(Entry):
    """Of ``uncertainty.near_sr_prior``: the ``step`` that a sound method gets wrong at a cut."""

    step: float


class StoredUncertainty(Entry):
    """Of ``uncertainty``."""

    replicas: int
    extrapolation: bool
    bias_prior: StoredBiasPrior
    near_sr_prior: StoredNearSrPrior


def _sample_keys(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By sample, the keys that are set: the common ones, and over them those of any year."""
    by_sample: dict[str, dict[str, Any]] = defaultdict(dict)
    for given in [config, *config.get("years", {}).values()]:
        for section in ("samples", "backgrounds", "signals"):
            for name, keys in (given.get(section) or {}).items():
                by_sample[name] |= {key: value for key, value in (keys or {}).items() if value is not None}
    return by_sample


class StoredSettings(Entry):
    """The keys of a run's config that its figures, its report and HEPData depend on, and each sample's keys."""

    methods: list[str]
    blind: bool | Literal["partial"]
    luminosity: float | None
    selection: StoredSelection
    table: StoredTable | None
    histograms: dict[str, Any]
    knn: StoredKnn
    uncertainty: StoredUncertainty
    fit: StoredFit
    label: str
    style: Style
    plots: list[str]
    sample_keys: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, config: dict[str, Any]) -> Self:
        """From the ``config`` of a summary, by this release or an earlier one."""
        return cls.model_validate(completed_config(config) | {"sample_keys": _sample_keys(config)})

    @field_validator("style", mode="before")
    @classmethod
    def _without_unknown_keys(cls, style: dict[str, Any]) -> dict[str, Any]:
        """``Style`` is a section of the config, and would refuse them."""
        return {key: value for key, value in style.items() if key in Style.model_fields}

    @property
    def wording(self) -> TagWording:
        """Whether the run speaks of three tags, of two, or of loose events."""
        return TagWording(self.selection.low_tags, is_table=self.table is not None)

    @property
    def labels(self) -> dict[str, str]:
        """Those of the samples that have one."""
        return {name: keys["label"] for name, keys in self.sample_keys.items() if "label" in keys}

    @property
    def main_variable(self) -> str:
        """The mass that a reader looks at first."""
        return self.table.masses[0] if self.table else "m_hh"

    @property
    def titles(self) -> Titles:
        """Those of the samples and methods, in the run's wording."""
        return Titles(self.wording, self.labels)
