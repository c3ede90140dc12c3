"""The keys of the fit."""

from typing import Annotated

from pydantic import Field

from hh4b_coffea.config.section import Section, Text


class Fit(Section):
    variable: Text = "svb"
    bins: Annotated[int, Field(ge=1, le=100)] = 20
    min_effective_events: Annotated[float, Field(ge=1)] | None = None
    float_normalisation: bool = True


class FitSettings(Section):
    """All that turns a background model into limits."""

    fit: Fit = Fit()
