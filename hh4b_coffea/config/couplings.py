"""The ways to make HH, how each depends on the couplings, and whether some samples fix that dependence."""

from collections.abc import Collection, Sequence
from itertools import product
from typing import Literal, NamedTuple

from hh4b_coffea.stats.morphing import CouplingValues, PolynomialTerm, can_reach

Production = Literal["ggf", "vbf"]

# Each is the ratio of a coupling to its value in the Standard Model.
COUPLING_TITLES = {"kappa_lambda": "κλ", "kappa_t": "κt", "kappa_v": "κV", "kappa_2v": "κ2V"}
STANDARD_MODEL: CouplingValues = dict.fromkeys(COUPLING_TITLES, 1.0)
# The values at which experiments simulate each, from which a missing sample is proposed.
_USUAL_VALUES = {
    "kappa_lambda": (1, 0, 2, 5),
    "kappa_t": (1, 2, 0.5),
    "kappa_v": (1, 1.5, 0.5, 2, -1),
    "kappa_2v": (1, 0, 2),
}


class ProductionMode(NamedTuple):
    """One way to make HH.

    Attributes:
        title: Its name for a reader.
        terms: The yield of any selection is a sum of these, each times a number.
        in_cards: How the CMS HH model names a sample of it.
        theory: Those numbers for the whole cross-section at 13 TeV, in fb, if its shape is the same in any generator.
    """

    title: str
    terms: tuple[PolynomialTerm, ...]
    in_cards: str
    theory: tuple[float, ...] | None = None

    @property
    def couplings(self) -> list[str]:
        """Those that it depends on."""
        return [name for name in COUPLING_TITLES if any(name in term for term in self.terms)]


MODES: dict[str, ProductionMode] = {
    # The square of a box, κt², and a triangle, κt κλ.
    "ggf": ProductionMode(
        "ggF",
        ({"kappa_t": 4}, {"kappa_t": 3, "kappa_lambda": 1}, {"kappa_t": 2, "kappa_lambda": 2}),
        "ggHH_kl_{kappa_lambda}_kt_{kappa_t}",
    ),
    # The square of three diagrams: κV κλ, κV² and κ2V.
    "vbf": ProductionMode(
        "VBF",
        (
            {"kappa_v": 2, "kappa_lambda": 2},
            {"kappa_v": 4},
            {"kappa_2v": 2},
            {"kappa_v": 3, "kappa_lambda": 1},
            {"kappa_v": 1, "kappa_2v": 1, "kappa_lambda": 1},
            {"kappa_v": 2, "kappa_2v": 1},
        ),
        "qqHH_CV_{kappa_v}_C2V_{kappa_2v}_kl_{kappa_lambda}",
        theory=(1.290, 36.762, 18.918, -10.997, 6.825, -51.072),
    ),
}


class SimulatedAt(NamedTuple):
    """A sample's ``production`` mode, and the value of every one of the ``couplings``."""

    production: str
    couplings: CouplingValues


def in_words(couplings: CouplingValues) -> str:
    """Some couplings for a reader, as in "κV = 1.5, κ2V = 0". Those at 1 are left out."""
    changed = [f"{COUPLING_TITLES[name]} = {value:g}" for name, value in couplings.items() if value != 1]
    return ", ".join(changed).replace("-", "−") or "SM"


def as_keys(couplings: CouplingValues, production: str) -> str:
    """The couplings of one mode, as the config would give them."""
    return "{" + ", ".join(f"{name}: {couplings[name]:g}" for name in MODES[production].couplings) + "}"


def varied_couplings(points: Sequence[CouplingValues]) -> list[str]:
    """Those that are not 1 at every point."""
    return [name for name in COUPLING_TITLES if any(point[name] != 1 for point in points)]


def missing_points(production: str, points: Sequence[CouplingValues], free: Collection[str]) -> list[CouplingValues]:
    """The further samples with which those at these ``points`` would give any values of the ``free`` couplings."""
    mode = MODES[production]
    names = [name for name in mode.couplings if name in free]
    usual = [
        {**STANDARD_MODEL, **dict(zip(names, values, strict=True))}
        for values in product(*(_USUAL_VALUES[name] for name in names))
    ]
    missing: list[CouplingValues] = []
    for point in sorted(usual, key=lambda point: len(varied_couplings([point]))):
        if not can_reach(mode.terms, [*points, *missing], point):
            missing.append(point)
    return missing


def remedy(production: str, points: Sequence[CouplingValues], free: Collection[str]) -> str:
    """A sentence that names the ``missing_points``. It is empty if there are none."""
    missing = [as_keys(point, production) for point in missing_points(production, points, free)]
    if not missing:
        return ""
    return f"Add {'a sample' if len(missing) == 1 else 'samples'} at {' and '.join(missing)}"
