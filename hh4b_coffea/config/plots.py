"""The keys that say how the figures look."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hh4b_coffea.config.names import keys_as_text
from hh4b_coffea.sections import Positive, Section


def _upper_case(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


class Style(Section):
    """The label of an ``experiment``, with a ``status`` such as Preliminary.

    ``energy`` is √s in TeV: one number, or one for each year.
    """

    experiment: Annotated[Literal["CMS", "ATLAS"] | None, BeforeValidator(_upper_case)] = None
    status: str = ""
    energy: Annotated[Positive | dict[str, Positive] | None, BeforeValidator(keys_as_text)] = None

    def energy_of(self, year: str) -> float | None:
        """√s in one year, if it is given."""
        return self.energy.get(year) if isinstance(self.energy, dict) else self.energy
