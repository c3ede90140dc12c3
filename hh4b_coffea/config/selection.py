"""The keys of the jet cuts, the pairing, the vetoes and the regions, and each experiment's values for them."""

import math
from collections.abc import Sequence, Sized
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hh4b_coffea.background.options import SCORES
from hh4b_coffea.config.cuts import STEPS, Cut
from hh4b_coffea.config.vbf import Vbf, vbf_keys
from hh4b_coffea.sections import Names, Positive, Section, Text, keyword

# CMS's centres lie at 1.02 and 0.98 times each boson's mass.
_ZZ_AND_ZH = [
    {"centre": (92.82, 89.18), "radius": 0.26},
    {"centre": (92.82, 122.5), "radius": 0.19},
    {"centre": (127.5, 89.18), "radius": 0.19},
]
_CMS_RUN2 = {
    "jet_abs_eta_max": 2.4,
    "jet_regression": ["Jet_bRegCorr"],
    "pairing": {"rule": "ranked", "lead_max": (650, 0.5), "subl_max": (650, 0.7)},
    "sr_centre": (127.5, 122.5),
    "sr_radius": 0.19,
    "cr_shape": "box",
    "cr_centre": (127.5, 122.5),
}
# What each preset changes of the defaults, which are the paper's.
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "cms_run2": _CMS_RUN2 | {"cr_without": _ZZ_AND_ZH},
    "cms_zz_zh": _CMS_RUN2 | {"sr_also": _ZZ_AND_ZH},
    "cms_yh": {
        "jet_abs_eta_max": 2.4,
        "pairing": {"rule": "nearest_higgs", "windows": False},
        "sr_shape": "strip",
        "sr_radius": 20,
        "cr_shape": "strip",
        "cr_centre": 125,
        "cr_radius": 60,
        "sideband_radius": 60,
    },
    "cms_run3": {
        "jet_pt_min": 30,
        "jet_abs_eta_max": 2.4,
        "pairing": {"rule": "diagonal", "leading": "pt", "windows": False},
        "sr_shape": "circle",
        "sr_centre": (125, 120),
        "sr_radius": 30,
        "cr_centre": (125, 120),
        "cr_radius": 55,
        "sideband_radius": 80,
    },
    "atlas": {
        "low_tags": 2,
        "candidates": "tagged_by_pt",
        "pairing": {"rule": "least_delta_r", "leading": "pt", "windows": False},
        "delta_eta_veto": 1.5,
        "top_veto": 1.5,
        "sr_centre": (124, 117),
        "cr_centre": (130.2, 122.85),
        "cr_radius": 45,
    },
}


def _as_pair(given: Any) -> Any:
    """One mass stands for both the leading and the subleading."""
    return given if isinstance(given, list | tuple) else (given, given)


def _one_or_each(given: Any) -> Any:
    """Checks a mass or several. pydantic's errors would name the members of that union as if they were keys."""
    try:
        masses = [float(mass) for mass in _as_pair(given)]
    except (TypeError, ValueError):
        masses = []
    if not masses or not all(0 < mass < math.inf for mass in masses):
        raise ValueError("must be a positive mass, or a pair [leading, subleading] of them")
    return given


Keyword = BeforeValidator(keyword)
NotNegative = Annotated[float, Field(ge=0)]
Range = tuple[NotNegative, NotNegative]
PairingRule = Literal["closest_masses", "diagonal", "least_delta_r", "ranked", "nearest_higgs"]


class Pairing(Section):
    """How the four candidates are paired into two dijets. docs/selection.md describes each ``rule``.

    With ``windows``, each dijet's ΔR must lie within limits. A pair (a, b) is the limit a / m + b, with m the four-jet
    mass. Above ``high_mass``, the one limit is ``high_mass_max``. ``leading`` says how the leading dijet is told from
    the other. ``slope`` and ``tie`` are for the rule ``diagonal``.
    """

    lead_min: tuple[float, float] = (360.0, -0.5)
    lead_max: tuple[float, float] = (653.0, 0.977)
    subl_min: tuple[float, float] = (235.0, 0.0)
    subl_max: tuple[float, float] = (875.0, 0.8)
    high_mass: Positive = 1250.0
    high_mass_max: Positive = 1.5
    windows: bool = True
    rule: Annotated[PairingRule, Keyword] = "closest_masses"
    leading: Annotated[Literal["scalar_pt", "pt"], Keyword] = "scalar_pt"
    slope: Positive = 1.04
    tie: NotNegative = 30.0


_WINDOW_KEYS = {"lead_min", "lead_max", "subl_min", "subl_max", "high_mass", "high_mass_max"}
ShapeName = Annotated[Literal["relative", "circle", "strip"], Keyword]
Centre = Annotated[tuple[Positive, ...], BeforeValidator(_as_pair)]


def _check_radius(shape: str, radius: float, prefix: str) -> None:
    """Refuses a radius in the wrong unit for its shape. The ``prefix`` is that of both keys."""
    if shape == "relative" and radius >= 1:
        raise ValueError(
            f"{prefix}radius is a share of the mass, below 1: 0.16 stands for X < 1.6. Or set {prefix}shape"
        )
    if shape != "relative" and radius < 1:
        raise ValueError(f"with {prefix}shape: {shape}, {prefix}radius is in GeV, and at least 1")


class Area(Section):
    """A further part of the mass plane, described as the SR is."""

    shape: ShapeName = "relative"
    centre: Centre
    radius: Positive

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        _check_radius(self.shape, self.radius, "")
        return self


def _as_areas(given: Any) -> Any:
    return [given] if isinstance(given, dict) else given


AREA_KEYS = ("sr_also", "cr_without", "sideband_without")
Areas = Annotated[list[Area], BeforeValidator(_as_areas)]


def _stated(given: dict[str, Any], section: type[Section]) -> dict[str, Any]:
    """The keys that have a value. An unknown key stays even without one, so that it is refused."""
    return {key: value for key, value in given.items() if value is not None or key not in section.model_fields}


def _defaults_for(given: dict[str, Any]) -> dict[str, Any]:
    """The values of the preset, as the ``given`` keys change them.

    A key that the preset would leave idle, such as a radius for its box, turns on what it belongs to.
    """
    preset = str(keyword(given.get("preset")))
    defaults = dict(PRESETS.get(preset, {}))
    if "higgs_mass" in given:
        defaults.setdefault("sr_centre", given["higgs_mass"])
    if keyword(given.get("sr_shape")) == "strip":
        defaults["cr_shape"] = "strip"
    if "cr_box" in given and "cr_radius" not in given:
        defaults["cr_shape"] = "box"
    elif "cr_radius" in given and "cr_box" not in given and defaults.get("cr_shape") == "box":
        defaults["cr_shape"] = "circle"
    return defaults


def _pairing_over(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The ``given`` keys of the pairing, over the preset's. To give a limit of the windows is to turn them on."""
    stated = _stated(given, Pairing)
    if _WINDOW_KEYS & stated.keys():
        defaults = defaults | {"windows": True}
    return defaults | stated


class Selection(Section):
    """The cuts on the jets, their pairing, and the regions in the plane of the two dijet masses.

    A ``preset`` fills the keys that are not given. Pairs of masses are those of the leading and the subleading dijet. A
    veto of 0 is off. docs/selection.md explains each key.
    """

    preset: Annotated[Literal["paper", "cms_run2", "cms_run3", "atlas", "cms_zz_zh", "cms_yh"], Keyword] = "paper"
    jet_pt_min: NotNegative = 40.0
    jet_abs_eta_max: Annotated[float, Field(gt=0, le=10)] = 2.5
    jet_regression: Names = []
    jet_raw_factor: Names | None = None
    low_tags: Annotated[int, Field(ge=2, le=3)] = 3
    candidates: Annotated[Literal["score", "tagged_by_pt"], Keyword] = "score"
    higgs_mass: Positive = 125.0
    sr_shape: ShapeName = "relative"
    sr_centre: Centre = (125.0, 125.0)
    sr_radius: Positive = 0.16
    sr_also: Areas = []
    cr_shape: Annotated[Literal["circle", "box", "strip"], Keyword] = "circle"
    cr_centre: Annotated[float | tuple[float, ...], BeforeValidator(_one_or_each)] = 128.75
    cr_radius: Positive = 30.0
    cr_box: tuple[Range, ...] = ((52.0, 180.0), (50.0, 173.0))
    cr_without: Areas = []
    sideband_radius: NotNegative = 70.0
    sideband_without: Areas = [Area.model_validate(area) for area in _ZZ_AND_ZH]
    delta_eta_veto: NotNegative = 0.0
    top_veto: NotNegative = 0.0
    pairing: Pairing = Pairing()
    vbf: Vbf | None = None
    cuts: dict[Text, Cut] = {}

    @model_validator(mode="before")
    @classmethod
    def _over_the_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        stated = _stated(given, cls)
        defaults = _defaults_for(stated)
        if isinstance(stated.get("pairing"), dict):
            stated["pairing"] = _pairing_over(defaults.get("pairing", {}), stated["pairing"])
        if "vbf" in stated:
            stated["vbf"] = vbf_keys(stated["vbf"], str(keyword(stated.get("preset"))))
        return defaults | stated

    @model_validator(mode="after")
    def _regions_have_an_area(self) -> Self:
        _check_radius(self.sr_shape, self.sr_radius, "sr_")
        if any(low >= high for low, high in self.cr_box):
            raise ValueError("cr_box must be [[low, high], [low, high]], for the leading and the subleading mass")
        return self

    @model_validator(mode="after")
    def _cuts_can_be_made(self) -> Self:
        for name in self.cuts:
            if name in SCORES:
                raise ValueError(f"cuts.{name}: a score is made after the selection. Cut on it in fit.categories")
            if name in (*STEPS, "unusable"):
                raise ValueError(f"cuts.{name}: the cutflow has a step of that name. Give it another in histograms")
        return self

    @property
    def control_centre(self) -> tuple[float, ...]:
        """The CR's centre with a value for each mass, even if one was given for all."""
        return self.cr_centre if isinstance(self.cr_centre, tuple) else (self.cr_centre,) * len(self.sr_centre)

    def require_masses(self, count: int) -> None:
        """Raise ``ValueError`` unless every region is described in so many masses."""
        described: dict[str, Sequence[Sized]] = {"sr_centre": [self.sr_centre], "cr_centre": [self.control_centre]}
        described["cr_box"] = [self.cr_box] if self.cr_shape == "box" else []
        for key in AREA_KEYS:
            described[key] = [area.centre for area in getattr(self, key)]
        for key, points in described.items():
            if any(len(point) != count for point in points):
                raise ValueError(f"selection.{key} must have an entry for each of the {count} mass(es)")

    @property
    def raw_factor(self) -> list[str]:
        """The branch of the share that the energy corrections add to a jet's pT, if the regression is of the raw pT."""
        if not self.jet_regression:
            return []
        if self.jet_raw_factor is not None:
            return self.jet_raw_factor
        return ["Jet_rawFactor"] if any(name.endswith("RawCorr") for name in self.jet_regression) else []

    @property
    def regression_is_presets(self) -> bool:
        """Whether the regression is the preset's. If so it is optional: a preset must serve files that lack it."""
        return self.jet_regression == PRESETS[self.preset].get("jet_regression")
