"""The keys of the VBF jets and their category, and the names of their variables."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from hh4b_coffea.sections import Section, keyword

IS_VBF = "vbf"  # The variable that is 1 in the VBF category.
# docs/vbf.md defines them. Each is 0 in an event that lacks its jets.
PAIR_VARIABLES = ("m_jj", "delta_eta_jj", "centrality_hh", "pt_hhjj", IS_VBF)
VBF_VARIABLES = (*PAIR_VARIABLES, "pt_j1", "pt_j2", "abs_eta_j", "energy_j")


class Vbf(Section):
    """Which further jets may be the two of vector-boson fusion, which ``pair`` of them is, and the cuts on that pair.

    ``pt_hhjj_max`` is on the summed momentum of all six jets. At 0 it is off.
    """

    pt_min: Annotated[float, Field(ge=0)] = 30.0
    abs_eta_max: Annotated[float, Field(gt=0, le=10)] = 4.7
    pair: Annotated[Literal["highest_mass", "hardest_opposite"], BeforeValidator(keyword)] = "highest_mass"
    m_jj_min: Annotated[float, Field(ge=0)] = 400.0
    delta_eta_min: Annotated[float, Field(ge=0)] = 3.0
    pt_hhjj_max: Annotated[float, Field(ge=0)] = 0.0


_CMS_RUN2 = {"pt_min": 25, "pair": "hardest_opposite"}
# What each preset changes of those defaults, once the category is asked for.
_OF_PRESETS: dict[str, dict[str, Any]] = {
    "atlas": {"abs_eta_max": 4.5, "m_jj_min": 1000, "pt_hhjj_max": 65},
    "cms_run2": _CMS_RUN2,
    "cms_zz_zh": _CMS_RUN2,
    "cms_yh": _CMS_RUN2,
    "cms_run3": _CMS_RUN2 | {"delta_eta_min": 3.5},
}


def is_asked_for(given: Any) -> bool:
    """Whether ``selection.vbf`` is on: it is true, or has keys."""
    try:
        return isinstance(given, dict) or TypeAdapter(bool).validate_python(given or False)
    except ValidationError:
        raise ValueError(f"selection.vbf must be true, false, or keys such as m_jj_min, but is {given!r:.60}") from None


def vbf_keys(given: Any, preset: str) -> dict[str, Any] | None:
    """The keys of ``selection.vbf`` over those of the ``preset``. None if it is off."""
    if not is_asked_for(given):
        return None
    keys = given if isinstance(given, dict) else {}
    stated = {key: value for key, value in keys.items() if value is not None or key not in Vbf.model_fields}
    return _OF_PRESETS.get(preset, {}) | stated


def with_vbf_category(categories: dict[str, Any]) -> dict[str, Any]:
    """The keys of ``fit.categories`` in a run with VBF jets: the VBF events first, and then the user's for the rest.

    Those of a user who names that category, or cuts on it, stay as they are.
    """
    is_cut_on = any(isinstance(cuts, dict) and IS_VBF in cuts for cuts in categories.values())
    if "vbf" in categories or is_cut_on:
        return categories
    return {"vbf": {IS_VBF: {"min": 1}}} | (categories or {"ggf": {}})
