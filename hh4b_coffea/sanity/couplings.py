"""The signals' couplings, held against each other and against their cross-sections. Samples do get misnamed."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import MODES, as_keys, in_words
from hh4b_coffea.config.schema import Config
from hh4b_coffea.stats.morphing import CouplingValues, morphing_matrix, term_values

Signals = dict[str, CouplingValues]  # The couplings of one mode's samples, by their names.

_THEORY_TOLERANCE = 1.25  # A factor, which leaves room for another energy or order.
_POLYNOMIAL_TOLERANCE = 0.05


def _shared_points(signals: Signals) -> Iterator[str]:
    names_by_point = defaultdict(list)
    for name, couplings in signals.items():
        names_by_point[in_words(couplings)].append(name)
    for point, names in names_by_point.items():
        if len(names) > 1:
            yield (
                f"{' and '.join(names)} have the same kappa_lambda and other couplings ({point}), so the scans take "
                "their average. If they are to add up, make them parts of one sample. If they are other processes, "
                "drop those keys."
            )


def _unlike_the_theory(production: str, signals: Signals, given: FloatArray) -> Iterator[str]:
    """For each sample whose cross-section is not the theory's. They may all differ from it by one factor."""
    mode = MODES[production]
    if mode.theory is None:
        return
    theory = np.array([term_values(mode.terms, couplings) @ mode.theory for couplings in signals.values()])
    expected = theory * np.quantile(given / np.maximum(theory, 1e-9), 0.5, method="lower")
    for name, stated, predicted in zip(signals, given, expected, strict=True):
        if not predicted / _THEORY_TOLERANCE < stated < predicted * _THEORY_TOLERANCE:
            yield (
                f"{name} has a cross_section of {stated:.4g} fb. Beside the other {mode.title} samples, one at "
                f"{as_keys(signals[name], production)} should have about {predicted:.3g} fb. Check its couplings, with "
                "their signs, and its cross_section."
            )


def _off_any_polynomial(production: str, signals: Signals, given: FloatArray) -> Iterator[str]:
    """For samples that are more than the terms, and whose cross-sections no sum of those terms fits."""
    mode = MODES[production]
    points = list(signals.values())
    coefficients = morphing_matrix(mode.terms, points, errors=given) @ given
    misses = np.array([term_values(mode.terms, point) @ coefficients for point in points]) / given - 1
    if np.abs(misses).max() > _POLYNOMIAL_TOLERANCE:
        yield (
            f"The cross-sections of {', '.join(signals)} do not follow {mode.title}'s polynomial in the couplings: the "
            f"best one misses {list(signals)[np.abs(misses).argmax()]} by {np.abs(misses).max():.0%}. Check each "
            "sample's couplings and cross_section."
        )


def _cross_section_warnings(production: str, signals: Signals, config: Config) -> list[str]:
    """Those of the first year that has any. The theory can tell which sample is wrong, and so comes first."""
    for of_year in zip(*map(config.cross_sections, signals), strict=True):
        if not all(of_year):
            continue
        given = np.array(of_year, float)
        for test in (_unlike_the_theory, _off_any_polynomial):
            if warnings := list(test(production, signals, given)):
                return warnings
    return []


def coupling_key_warnings(config: Config) -> Iterator[str]:
    """For samples that share their couplings, and for a cross-section that does not suit its couplings."""
    for production, signals in config.signals_by_production.items():
        shared = list(_shared_points(signals))
        yield from shared or _cross_section_warnings(production, signals, config)
