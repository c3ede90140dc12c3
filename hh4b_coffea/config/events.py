"""All the keys that turn files into selected events, and what follows from them."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, model_validator

from hh4b_coffea.config.histograms import RESERVED_NAMES, VARIABLES, Histogram
from hh4b_coffea.config.inputs import Filters, Input
from hh4b_coffea.config.plugins import PluginSettings
from hh4b_coffea.config.roles import Kind, Role
from hh4b_coffea.config.samples import SampleKeys, Samples, Signals, SimulatedBackgrounds
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.systematics import Systematics, check_systematics
from hh4b_coffea.config.years import Period, Year, Years, check_years_agree, resolve
from hh4b_coffea.sections import Positive, keyword


def _stage_of_blinding(given: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(keyword(given))
    except ValidationError:
        raise ValueError(f"must be true, false or partial, but is {str(given)[:60]!r}") from None


class SampleSettings(PluginSettings):
    samples: Samples = Samples()
    backgrounds: SimulatedBackgrounds = {}
    signals: Signals = {}
    years: Years = {}
    luminosity: Positive | None = None
    systematics: Systematics = {}
    input: Input = Input()
    filters: Filters = Filters()
    selection: Selection = Selection()
    histograms: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")], Histogram] = {}
    blind: Annotated[bool | Literal["partial"], WrapValidator(_stage_of_blinding)] = True
    negative_weights: Literal["refuse", "rescale"] = "refuse"
    repeated_events: Literal["drop", "keep"] = "drop"
    skip_bad_files: bool = False
    chunk_size: Annotated[int, Field(ge=1)] = 200_000

    @model_validator(mode="after")
    def _histograms_have_values(self) -> Self:
        for name, histogram in self.histograms.items():
            if name in RESERVED_NAMES:
                raise ValueError(f"histograms.{name}: that name is reserved")
            # Configs from before the jet count was built in may define it themselves.
            built_in = name in VARIABLES and not (name == "n_jets" and histogram.branch)
            if built_in and histogram.branch:
                raise ValueError(f"histograms.{name} is built in, and takes no branch")
            is_own = self.plugins.variables is not None and not histogram.branch
            if not (built_in or is_own) and not (histogram.branch and (histogram.edges or histogram.range)):
                raise ValueError(
                    f"histograms.{name} needs a branch, and a range or edges; built in: {', '.join(VARIABLES)}"
                )
        return self

    @model_validator(mode="after")
    def _every_year_is_whole(self) -> Self:
        if self.years and self.luminosity:
            raise ValueError("luminosity: with years, give each year its own")
        check_years_agree(self.periods)
        check_systematics(self.systematics, self.roles, list(self.years))
        return self

    @property
    def opens_in_part(self) -> bool:
        """Such a run counts as ``blind`` in every stage but the one that opens the signal-poor bins."""
        return self.blind == "partial"

    @property
    def periods(self) -> list[Period]:
        """Each year's keys, joined with the common ones. ``samples`` and the like hold only the common ones."""
        common = Year.model_construct(**{key: getattr(self, key) for key in Year.model_fields})
        periods = []
        for name, year in (self.years or {"": Year()}).items():
            try:
                periods.append(resolve(common, year, name))
            except ValueError as error:
                raise ValueError(f"years.{name}: {error}" if name else str(error)) from None
        return periods

    @property
    def year_names(self) -> list[str]:
        return list(self.years) or [""]

    @property
    def year_labels(self) -> list[str]:
        """The names in letters, digits and underscores, distinct even where case is ignored. May start with a digit."""
        labels: list[str] = []
        for name in self.year_names:
            label = stem = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:40]
            copy = 1
            while label.lower() in map(str.lower, labels):
                copy += 1
                label = f"{stem}_{copy}"
            labels.append(label)
        return labels

    @property
    def sample_names(self) -> list[str]:
        return list(self.roles)

    @property
    def roles(self) -> dict[str, Role]:
        """Of the samples that some year has."""
        return {name: period.roles[name] for period in self.periods for name in period.samples}

    def names_of(self, kind: Kind) -> list[str]:
        return [name for name, role in self.roles.items() if role.kind == kind]

    def has(self, sample: str) -> bool:
        return sample in self.sample_names

    @property
    def signal_samples(self) -> dict[str, SampleKeys]:
        """``signal`` and then the entries of ``signals``, as the first year has them."""
        signals = self.names_of("signal")
        return {name: sample for name, sample in self.periods[0].samples.items() if name in signals}

    def cross_sections(self, sample: str) -> list[float | None]:
        """By year, in fb. They differ with the energy."""
        return [period.samples[sample].total_cross_section for period in self.periods]

    def mean_cross_section(self, sample: str) -> float | None:
        """Over the years, weighted by their luminosity."""
        pairs = zip(self.cross_sections(sample), (period.luminosity for period in self.periods), strict=True)
        known = [(cross_section, luminosity) for cross_section, luminosity in pairs if cross_section and luminosity]
        if len(known) < len(self.periods):
            return None
        return sum(map(math.prod, known)) / sum(luminosity for _, luminosity in known)

    @property
    def network_variables(self) -> list[str]:
        """Those that some network sees beside the jets."""
        return []

    @property
    def variables_or_branches(self) -> dict[str, str]:
        """The names that stand for a variable or else for a flat branch, each with a key that gives it."""
        return dict.fromkeys(self.selection.cuts, "selection.cuts")

    @property
    def extra_branches(self) -> dict[str, str]:
        """The flat branch behind each further entry of a sample's ``values``, unless a plug-in makes that entry."""
        known = {*VARIABLES, *self.histograms}
        by_name = {name: name for name in self.variables_or_branches if name not in known}
        return {name: histogram.branch for name, histogram in self.histograms.items() if histogram.branch} | by_name

    @property
    def own_variables(self) -> dict[str, str]:
        """The names that only ``plugins.variables`` can give, each with a key that needs it."""
        return {name: "histograms" for name, one in self.histograms.items() if not (one.branch or name in VARIABLES)}
