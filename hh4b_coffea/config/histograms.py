"""The keys of a histogram, and the names of the built-in variables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hh4b_coffea.background.options import SCORES
from hh4b_coffea.sections import Section, Text

FVT_SCORE, SVB_SCORE = SCORES
DIJET_MASSES = ("m_lead", "m_subl")
VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other", "n_jets", *SCORES)
# The outputs use these for axes and figures, so no variable may have them.
RESERVED_NAMES = ("source", "region", "mass_plane", "closure", "limits", "weights", "training")
# Of signals that are fitted together: an event's highest score, and the place among them of the signal that gives it.
HIGHEST_SCORE = "svb_highest"
LIKELIEST = "svb_likeliest"
# With a VBF category: the two production modes' scores, mixed to suit the event's channel.
CHANNEL_SCORE = "svb_channel"


class Histogram(Section):
    """How to histogram a variable, or a flat ``branch``: in ``bins`` over a ``range``, or between ``edges``."""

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
