"""The part of the config that turns files into selected events, and the years and samples that follow from it."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, model_validator

from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.histograms import DIJET_MASSES, RESERVED_NAMES, VARIABLES, Histogram
from hh4b_coffea.config.inputs import Filters, Input
from hh4b_coffea.config.plugins import PluginSettings
from hh4b_coffea.config.resolving import once
from hh4b_coffea.config.roles import Kind, Role, variation_role
from hh4b_coffea.config.samples import SampleKeys, Samples, Signals, SimulatedBackgrounds
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.systematics import Systematics, check_systematics
from hh4b_coffea.config.table import Table, require_no_jet_keys, selection_in
from hh4b_coffea.config.vbf import VBF_VARIABLES
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.config.years import Period, Year, Years, check_years_agree, resolve, with_variation
from hh4b_coffea.sections import Positive, as_list, keyword


def _stage_of_blinding(given: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(keyword(given))
    except ValidationError:
        raise ValueError(f"must be true, false or partial, but is {str(given)[:60]!r}") from None


def _roles_in(periods: list[Period]) -> dict[str, Role]:
    return {name: period.roles[name] for period in periods for name in period.samples}


class SampleSettings(PluginSettings):
    """The keys that reading and selecting the events depend on.

    ``samples``, ``backgrounds``, ``signals``, ``luminosity``, ``input`` and ``filters`` hold only what is common to the
    years. Take a year's values from ``periods``.
    """

    samples: Samples = Samples()
    backgrounds: SimulatedBackgrounds = {}
    signals: Signals = {}
    years: Years = {}
    luminosity: Positive | None = None
    systematics: Systematics = {}
    input: Input = Input()
    filters: Filters = Filters()
    selection: Selection = Selection()
    table: Table | None = None
    histograms: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")], Histogram] = {}
    blind: Annotated[bool | Literal["partial"], WrapValidator(_stage_of_blinding)] = True
    negative_weights: Literal["refuse", "rescale"] = "refuse"
    repeated_events: Literal["drop", "keep"] = "drop"
    skip_bad_files: bool = False
    chunk_size: Annotated[int, Field(ge=1)] = 200_000

    @model_validator(mode="before")
    @classmethod
    def _regions_in_a_tables_masses(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(given.get("table"), dict)):
            return given
        masses = as_list(given["table"].get("masses"))
        selection = given.get("selection") or {}
        if not (masses and isinstance(masses, list) and isinstance(selection, dict)):
            return given  # It will be refused.
        return given | {"selection": selection_in(len(masses), selection)}

    @model_validator(mode="after")
    def _a_table_has_no_jets(self) -> Self:
        self.selection.require_masses(len(self.mass_names))
        if self.table is None:
            return self
        require_no_jet_keys(self.selection)
        if self.plugins.variables is not None:
            raise ValueError("plugins.variables is given paired jets, and a table has none. Use plugins.columns")
        for name, systematic in self.systematics.items():
            if systematic.jet_pt:
                raise ValueError(f"systematics.{name}.jet_pt is for jets, and a table has none")
        return self

    @model_validator(mode="after")
    def _histograms_have_values(self) -> Self:
        for name, histogram in self.histograms.items():
            if name in RESERVED_NAMES:
                raise ValueError(f"histograms.{name}: that name is reserved")
            if histogram.branch:
                # A config may take the jet count from a branch, as those of the first release had to.
                if name in self.built_in_variables and name != "n_jets":
                    raise ValueError(f"histograms.{name} is built in, and takes no branch")
                is_complete = bool(histogram.edges or histogram.range)
            else:
                is_complete = name in self.given_variables or self.plugins.variables is not None
            if not is_complete:
                raise ValueError(
                    f"histograms.{name} needs a branch, and a range or edges; "
                    f"built in: {', '.join(self.given_variables)}"
                )
        return self

    @model_validator(mode="after")
    def _every_year_is_whole(self) -> Self:
        if self.years and self.luminosity:
            raise ValueError("luminosity: with years, give each year its own")
        check_years_agree(self._nominal_periods)
        check_systematics(self.systematics, _roles_in(self._nominal_periods), list(self.years))
        assert self.periods  # They are checked as they are made.
        return self

    @property
    def opens_in_part(self) -> bool:
        """Whether the run opens the signal-poor bins. It counts as ``blind`` in every stage but that one."""
        return self.blind == "partial"

    @property
    def wording(self) -> TagWording:
        """How a reader is told of this run's two kinds of events."""
        return TagWording(self.selection.low_tags, is_table=self.table is not None)

    # The years.

    @property
    @once
    def periods(self) -> list[Period]:
        """Each year's keys, joined with the common ones. A run without years has one period.

        Its samples include the other simulations of its systematics.
        """
        periods = list(self._nominal_periods)
        for key, role in self.variation_roles.items():
            systematic = self.systematics[key]
            for place, period in enumerate(periods):
                if systematic.files and systematic.applies_in(period.name):
                    sample = systematic.files.in_place_of(period.samples[role.nominal.name], role.key)
                    periods[place] = with_variation(period, role, sample)
        return periods

    @property
    @once
    def variation_roles(self) -> dict[str, Role]:
        """For the key of each systematic that has ``files``, the role of those."""
        nominal = _roles_in(self._nominal_periods)
        taken = [*self.plugins.methods, *(name for role in nominal.values() for name in (role.name, *role.categories))]
        roles = {}
        for key, systematic in self.systematics.items():
            # Pseudo-experiments leave some signals out.
            if systematic.files and systematic.samples and systematic.samples[0] in nominal:
                roles[key] = variation_role(nominal[systematic.samples[0]], key, taken)
                taken += roles[key].categories
        return roles

    @property
    @once
    def _nominal_periods(self) -> list[Period]:
        common = Year.model_construct(**{key: getattr(self, key) for key in Year.model_fields})
        if not self.years:
            return [resolve(common, Year(), "")]
        periods = []
        for name, year in self.years.items():
            try:
                periods.append(resolve(common, year, name))
            except ValueError as error:
                raise ValueError(f"years.{name}: {error}") from None
        return periods

    @property
    def year_names(self) -> list[str]:
        """The name of each period. It is empty in a run without years."""
        return list(self.years) or [""]

    @property
    def multijet_systematics(self) -> Systematics:
        """Those that apply to the multijet model itself."""
        return {key: systematic for key, systematic in self.systematics.items() if systematic.moves_multijet}

    @property
    @once
    def year_labels(self) -> list[str]:
        """The names in letters, digits and underscores, distinct even where case is ignored. May start with a digit."""
        labels: list[str] = []
        for name in self.year_names:
            stem = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:40]
            label = stem
            copy = 1
            while label.lower() in map(str.lower, labels):
                copy += 1
                label = f"{stem}_{copy}"
            labels.append(label)
        return labels

    # The samples.

    @property
    @once
    def roles(self) -> dict[str, Role]:
        """The role of each sample that some year has."""
        return _roles_in(self.periods)

    @property
    def sample_names(self) -> list[str]:
        return list(self.roles)

    def names_of(self, kind: Kind) -> list[str]:
        """The names of the samples of one kind."""
        return [name for name, role in self.roles.items() if role.kind == kind]

    def has(self, sample: str) -> bool:
        """Whether some year has a sample of this name."""
        return sample in self.roles

    @property
    @once
    def signal_samples(self) -> dict[str, SampleKeys]:
        """The keys of ``signal`` and then of the entries of ``signals``, as the first year has them."""
        signals = self.names_of("signal")
        return {name: sample for name, sample in self.periods[0].samples.items() if name in signals}

    def cross_sections(self, sample: str) -> list[float | None]:
        """A sample's cross-section in each year, in fb. They differ with the energy."""
        return [period.samples[sample].total_cross_section for period in self.periods]

    def mean_cross_section(self, sample: str) -> float | None:
        """A sample's cross-section, averaged over the years by their luminosity. None if a year lacks either."""
        yields = []
        luminosities = []
        for period, cross_section in zip(self.periods, self.cross_sections(sample), strict=True):
            if not (cross_section and period.luminosity):
                return None
            yields.append(cross_section * period.luminosity)
            luminosities.append(period.luminosity)
        return sum(yields) / sum(luminosities)

    # The variables that the selection must provide. ``Config`` adds those that the networks and the fit ask for.

    @property
    def mass_names(self) -> tuple[str, ...]:
        """The variables in whose space the regions lie."""
        return tuple(self.table.masses) if self.table else DIJET_MASSES

    @property
    def vbf_variables(self) -> tuple[str, ...]:
        """Those of the VBF jets. Without ``selection.vbf`` there are none, and a user may take their names."""
        return VBF_VARIABLES if self.selection.vbf else ()

    @property
    def built_in_variables(self) -> tuple[str, ...]:
        """Those that no branch gives. For a table they are the scores alone."""
        return SCORES if self.table else (*VARIABLES, *self.vbf_variables)

    @property
    def table_variables(self) -> list[str]:
        """A table's masses and features. Without one there are none."""
        return self.table.variables if self.table else []

    @property
    def given_variables(self) -> list[str]:
        """Those that a run has with no entry in ``histograms``."""
        return [*self.table_variables, *self.built_in_variables]

    @property
    def may_be_missing(self) -> list[str]:
        """The variables that an event of a table need not have."""
        return self.table.other_features if self.table else []

    @property
    def network_variables(self) -> list[str]:
        """The variables that some network sees beside the jets."""
        return []

    @property
    def variables_or_branches(self) -> dict[str, str]:
        """The names that stand for a variable or else for a flat branch, each with a key that gives it."""
        keys = dict.fromkeys(self.selection.cuts, "selection.cuts")
        if self.table:
            keys |= dict.fromkeys(self.table.features, "table.features")
            keys |= dict.fromkeys(self.table.masses, "table.masses")
        return keys

    @property
    def plugin_variables(self) -> dict[str, str]:
        """The names that only ``plugins.variables`` can give, each with a key that needs it."""
        without_branch = [name for name, histogram in self.histograms.items() if not histogram.branch]
        return {name: "histograms" for name in without_branch if name not in self.given_variables}

    @property
    @once
    def extra_branches(self) -> dict[str, str]:
        """The flat branch behind each further entry of a sample's ``values``, unless a plug-in makes that entry."""
        histogrammed = {name: histogram.branch for name, histogram in self.histograms.items() if histogram.branch}
        known = {*self.built_in_variables, *(histogrammed if self.table else self.histograms)}
        named_directly = {name: name for name in self.variables_or_branches if name not in known}
        return histogrammed | named_directly
