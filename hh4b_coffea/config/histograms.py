"""The keys of a histogram."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hh4b_coffea.background.options import SCORES
from hh4b_coffea.sections import Section, Text

FVT_SCORE, SVB_SCORE = SCORES
VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other", "n_jets", *SCORES)
RESERVED_NAMES = ("source", "region", "mass_plane", "closure", "limits", "weights", "training")
# Of signals that are fitted together: an event's highest score, and the place among them of the signal that gives it.
HIGHEST_SCORE, LIKELIEST = "svb_highest", "svb_likeliest"


class Histogram(Section):
    branch: Text | None = None
    label: str | None = None
    bins: Annotated[int, Field(ge=1, le=10_000)] | None = None
    range: tuple[float, float] | None = None
    edges: Annotated[list[float], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.edges and (self.bins or self.range):
            raise ValueError("give edges, or bins and range, not both")
        points = self.edges or self.range or ()
        if list(points) != sorted(set(points)):
            raise ValueError(f"{'edges' if self.edges else 'range'} must rise")
        return self
