"""What all the summary's types share."""

from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict

from hh4b_coffea.work.versions import FORMAT_VERSION


class Entry(BaseModel):
    """One JSON object of a summary.

    A field with a default is a key that may be absent: it is written only if it was given or assigned, even as None.
    An unknown key is ignored, since a later release may add keys within one format.
    """

    model_config = ConfigDict(extra="ignore", populate_by_name=True)

    @classmethod
    def of(cls, record: object) -> Self:
        """The entry whose fields are the like-named attributes of a record of the analysis."""
        return cls.model_validate(record, from_attributes=True)

    def to_json(self) -> dict[str, Any]:
        """Its keys and values, for ``json.dumps``."""
        return self.model_dump(by_alias=True, exclude_unset=True)


class Versioned(Entry):
    """A whole file. Its ``format_version`` rises when an earlier release would misread it."""

    format_version: int = FORMAT_VERSION


class ValueAndError(NamedTuple):
    """A measurement, which the file holds as a list of two numbers."""

    value: float
    error: float


class GoodnessEntry(Entry):
    """A fit against the saturated model: twice the log-likelihood ratio, and its χ² probability if it has any dof."""

    chi2: float
    dof: int
    p: float | None


class StagesEntry(Entry):
    """The names of the stages that a run ``computed``, and of those that it ``reused`` from an earlier one."""

    computed: list[str]
    reused: list[str]
