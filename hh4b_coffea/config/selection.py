"""The keys of the jet cuts, the pairing and the regions."""

from typing import Annotated

from pydantic import Field

from hh4b_coffea.config.section import Positive, Section


class Pairing(Section):
    """Each pair (a, b) is a limit a / m + b on a dijet's ΔR, with m the four-jet mass."""

    lead_min: tuple[float, float] = (360.0, -0.5)
    lead_max: tuple[float, float] = (653.0, 0.977)
    subl_min: tuple[float, float] = (235.0, 0.0)
    subl_max: tuple[float, float] = (875.0, 0.8)
    high_mass: Positive = 1250.0
    high_mass_max: Positive = 1.5


class Selection(Section):
    jet_pt_min: Annotated[float, Field(ge=0)] = 40.0
    jet_abs_eta_max: Annotated[float, Field(gt=0, le=10)] = 2.5
    higgs_mass: Positive = 125.0
    sr_radius: Annotated[float, Field(gt=0, lt=1)] = 0.16
    cr_centre: Positive = 128.75
    cr_radius: Positive = 30.0
    sideband_radius: Annotated[float, Field(ge=0)] = 70.0
    pairing: Pairing = Pairing()

    @property
    def sr_centre(self) -> tuple[float, float]:
        """The masses of the leading and the subleading dijet."""
        return self.higgs_mass, self.higgs_mass

    @property
    def control_centre(self) -> tuple[float, float]:
        return self.cr_centre, self.cr_centre
