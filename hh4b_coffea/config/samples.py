"""The keys that say which events a run has."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hh4b_coffea.config.histograms import VARIABLES, Histogram
from hh4b_coffea.config.inputs import Filters, Input
from hh4b_coffea.config.section import Names, Positive, Section, Text
from hh4b_coffea.config.selection import Selection


class Sample(Section):
    files: Names = []
    fileset: Text | None = None
    datasets: Names | None = None
    scale: Positive = 1.0
    input: Input | None = None

    @model_validator(mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given

    @model_validator(mode="after")
    def _has_files(self) -> Self:
        if not (self.files or self.fileset):
            raise ValueError("needs files or a fileset")
        return self


class Samples(Section):
    three_tag: Sample | None = None
    four_tag: Sample | None = None
    data: Sample | None = None
    signal: Sample | None = None
    truth: Sample | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.data and (self.three_tag or self.four_tag):
            raise ValueError("give data, or three_tag and four_tag, not both")
        missing = [name for name in ("three_tag", "four_tag") if getattr(self, name) is None]
        if missing and not self.data:
            raise ValueError(f"needs {' and '.join(missing)} (or data, in place of three_tag and four_tag)")
        return self

    def given(self) -> dict[str, Sample]:
        return {name: sample for name, sample in self if sample is not None}


class SampleSettings(Section):
    """All that turns files into selected events."""

    samples: Samples
    input: Input = Input()
    filters: Filters = Filters()
    selection: Selection = Selection()
    histograms: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")], Histogram] = {}
    blind: bool = True
    negative_weights: Literal["refuse", "rescale"] = "refuse"
    skip_bad_files: bool = False
    chunk_size: Annotated[int, Field(ge=1)] = 200_000

    @model_validator(mode="after")
    def _histograms_have_values(self) -> Self:
        for name, histogram in self.histograms.items():
            if name in ("source", "region", "mass_plane", "closure", "limits", "weights", "training"):
                raise ValueError(f"histograms.{name}: that name is reserved")
            if name in VARIABLES and histogram.branch:
                raise ValueError(f"histograms.{name} is built in, and takes no branch")
            if name not in VARIABLES and not (histogram.branch and (histogram.edges or histogram.range)):
                raise ValueError(
                    f"histograms.{name} needs a branch, and a range or edges; built in: {', '.join(VARIABLES)}"
                )
        return self

    @property
    def extra_branches(self) -> dict[str, str]:
        return {name: histogram.branch for name, histogram in self.histograms.items() if histogram.branch}

    def input_for(self, sample: str) -> Input:
        """A sample's own ``input`` section stands in place of the common one."""
        own = self.samples.given().get(sample)
        return own.input if own and own.input else self.input
