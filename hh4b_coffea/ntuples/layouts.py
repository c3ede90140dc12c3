"""Which branches of a file hold what."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from itertools import count, product, takewhile
from typing import NamedTuple

from hh4b_coffea.config.inputs import Branches, Input
from hh4b_coffea.config.samples import role_of
from hh4b_coffea.config.systematics import Systematic, WeightBranches
from hh4b_coffea.config.years import Period
from hh4b_coffea.errors import UserError

KNOWN_TREES = {"hh4bsim": "Tree", "nanoaod": "Events", "picoaod": "Events"}
_KNOWN = {
    "hh4bsim": Branches(pt=["jetPt"], eta=["jetEta"], phi=["jetPhi"], energy=["jetEnergy"], weight=["weight"]),
    # A picoAOD may keep its NanoAOD jets too, so it is tried first.
    "picoaod": Branches(
        pt=["canJet{i}_pt"],
        eta=["canJet{i}_eta"],
        phi=["canJet{i}_phi"],
        mass=["canJet{i}_m"],
        weight=["weight"],
        three_tag="threeTag",
        four_tag="fourTag",
    ),
    "nanoaod": Branches(pt=["Jet_pt"], eta=["Jet_eta"], phi=["Jet_phi"], mass=["Jet_mass"]),
}


class Variation(NamedTuple):
    systematic: str
    direction: str


class Ratio(NamedTuple):
    """A varied weight: the product of some branches, over another if there is one."""

    factors: list[str]
    divisor: str | None


@dataclass(frozen=True)
class Layout:
    """``jets`` maps pt, eta, phi, mass or energy, and any btag or jet_id to one jagged or several flat branches."""

    format: str
    jets: dict[str, list[str]]
    weights: list[str]
    tag_flags: list[str]
    btag_threshold: float | None
    btag_loose: float | None
    jet_id_minimum: float | None
    units_per_gev: float
    triggers: list[str]
    flags: list[str]
    lumi: list[str]
    extras: dict[str, str]
    varied_weights: dict[Variation, Ratio] = field(default_factory=dict)
    varied_pt: dict[Variation, list[str]] = field(default_factory=dict)

    @property
    def branches(self) -> list[str]:
        jets = [name for names in (*self.jets.values(), *self.varied_pt.values()) for name in names]
        varied = [name for ratio in self.varied_weights.values() for name in (*ratio.factors, ratio.divisor) if name]
        others = [*self.weights, *self.tag_flags, *self.triggers, *self.flags, *self.lumi, *self.extras.values()]
        return sorted({*jets, *others, *varied})


def _spell_out(names: list[str], available: Collection[str]) -> list[str]:
    if len(names) != 1 or "{i}" not in names[0]:
        return names
    first = 0 if names[0].replace("{i}", "0") in available or names[0].replace("{i}", "1") not in available else 1
    spelt = (names[0].replace("{i}", str(i)) for i in count(first))
    return [*(next(spelt) for _ in range(4)), *takewhile(available.__contains__, spelt)]


def _recognise(spec: Input, available: Collection[str]) -> str:
    if spec.format != "auto":
        return spec.format
    for name, known in _KNOWN.items():
        if any(_spell_out(names or [], available)[0] in available for names in (known.pt, known.eta, known.phi)):
            return name
    if spec.branches.pt:
        return "custom"
    raise UserError(
        "is in no known layout: it has none of jetPt, Jet_pt and canJet0_pt. Name its branches in input.branches; "
        f"it has {_some(sorted(available))}"
    )


def _some(names: list[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (", …" if len(names) > most else "") if names else "none"


def _btag_advice(available: Collection[str]) -> str:
    not_of_jets = ("FatJet", "SubJet", "btagWeight", "HLT_", "L1_")
    names = sorted(name for name in available if "btag" in name.lower() and not name.startswith(not_of_jets))
    return f"Its b-tag branches: {_some(names, 40)}"


def _require(names: list[str], available: Collection[str], key: str) -> list[str]:
    for name in names:
        if name not in available:
            nearest = difflib.get_close_matches(name, list(available), n=3)
            advice = _btag_advice(available) if key.startswith("input.btag") else f"The nearest: {_some(nearest)}"
            raise UserError(f'has no branch "{name}". Set {key}. {advice}')
    return names


def _ratio(weights: list[str], branches: WeightBranches, varied: str) -> Ratio:
    """A nominal branch that is part of the weight is swapped, not divided by: it may be 0."""
    if branches.nominal in weights:
        return Ratio([varied if name == branches.nominal else name for name in weights], None)
    return Ratio([*weights, varied], branches.nominal)


def with_variations(layout: Layout, systematics: Mapping[str, Systematic], available: Collection[str]) -> Layout:
    """Adds the branches of the systematics that apply to the file's sample."""
    weights, pt = {}, {}
    for (name, systematic), direction in product(systematics.items(), ("up", "down")):
        or_else = f", or leave this sample out of systematics.{name}.samples"
        if branches := systematic.weight:
            varied = getattr(branches, direction)
            _require([varied], available, f"systematics.{name}.weight.{direction}{or_else}")
            _require([branches.nominal or varied], available, f"systematics.{name}.weight.nominal{or_else}")
            weights[Variation(name, direction)] = _ratio(layout.weights, branches, varied)
        if systematic.jet_pt:
            names = _spell_out(getattr(systematic.jet_pt, direction), available)
            pt[Variation(name, direction)] = _require(
                names, available, f"systematics.{name}.jet_pt.{direction}{or_else}"
            )
    return replace(layout, varied_weights=weights, varied_pt=pt)


def find_layout(period: Period, sample: str, extras: dict[str, str], available: Collection[str]) -> Layout:
    """Raises ``UserError`` with a message that follows the file's name."""
    spec, role = period.input_for(sample), role_of(sample)
    name = _recognise(spec, available)
    known, own = _KNOWN.get(name, Branches()).model_dump(exclude_none=True), spec.branches.model_dump(exclude_none=True)
    if "mass" in own or "energy" in own:
        known = {key: value for key, value in known.items() if key not in ("mass", "energy")}
    if name == "nanoaod" and "genWeight" in available:
        known["weight"] = ["genWeight"]
    branches = known | own
    wanted = [(key, branches.get(key), f"input.branches.{key}") for key in ("pt", "eta", "phi")]
    fourth = "energy" if "energy" in branches else "mass"
    wanted.append((fourth, branches.get(fourth), "input.branches.mass or input.branches.energy"))

    flagged = ("three_tag" in branches or "four_tag" in branches) and not spec.btag.branch
    needs_tags = name == "nanoaod" or len(role.categories) > 1
    if spec.btag.branch or spec.btag.threshold is not None or (needs_tags and not flagged):
        if not spec.btag.branch or spec.btag.threshold is None:
            raise UserError(
                f"needs input.btag.branch and input.btag.threshold to count tags. {_btag_advice(available)}"
            )
        wanted.append(("btag", spec.btag.branch, "input.btag.branch"))
    if spec.jet_id:
        wanted.append(("jet_id", spec.jet_id.branch, "input.jet_id.branch"))
    jets = {}
    for quantity, names, key in wanted:
        if not names:
            raise UserError(f"has a custom layout, which needs {key}")
        jets[quantity] = _require(_spell_out(names, available), available, key)
    if flagged and not ("three_tag" in branches and "four_tag" in branches):
        raise UserError("needs both input.branches.three_tag and input.branches.four_tag")
    tag_flags = [branches["three_tag"], branches["four_tag"]] if flagged else []
    lumi = ["run", "luminosityBlock"] if period.filters.golden_json and not role.simulated else []
    for variable, branch in extras.items():
        cuts = ", or the cut in fit.categories that names it" if variable == branch else ""
        _require([branch], available, f"histograms.{variable}.branch{cuts}")
    return Layout(
        format=name,
        jets=jets,
        weights=_require(branches.get("weight", []), available, "input.branches.weight ([] for no weights)"),
        tag_flags=_require(tag_flags, available, "input.branches.three_tag and four_tag"),
        btag_threshold=spec.btag.threshold,
        btag_loose=spec.btag.threshold if spec.btag.loose is None else spec.btag.loose,
        jet_id_minimum=spec.jet_id.minimum if spec.jet_id else None,
        units_per_gev=1000.0 if spec.momentum_unit == "MeV" else 1.0,
        triggers=_require(period.filters.triggers, available, "filters.triggers"),
        flags=_require(period.filters.flags, available, "filters.flags"),
        lumi=_require(lumi, available, "no filters.golden_json for this file"),
        extras=extras,
    )
