"""The keys that say which figures a run draws, and how they look."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hh4b_coffea.sections import Positive, Section


def _upper_case(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _by_name(value: Any) -> Any:
    return {str(year): energy for year, energy in value.items()} if isinstance(value, dict) else value


class Style(Section):
    """``energy`` is √s in TeV: one number, or one for each year."""

    experiment: Annotated[Literal["CMS", "ATLAS"] | None, BeforeValidator(_upper_case)] = None
    status: str = ""
    energy: Annotated[Positive | dict[str, Positive] | None, BeforeValidator(_by_name)] = None

    def energy_of(self, year: str) -> float | None:
        return self.energy.get(year) if isinstance(self.energy, dict) else self.energy
