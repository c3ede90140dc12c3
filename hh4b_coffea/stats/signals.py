"""A signal as a list of components, each a process times a function of named parameters:

    signal = Σ  strength × polynomial(couplings) × process

A *strength* is a free parameter of the fit. ``MU`` is the one of interest, on which limits are set. A *coupling* keeps
a given value in each fit, and a scan makes one fit for each value.

- A plain signal is one component: μ × its process.
- A further signal in the same fit is a component with a strength of its own.
- A morphed signal has a component for each of its samples: μ × a polynomial, which ``morphing.py`` finds.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.stats.processes import Effect, Process, nuisances_of

MU = "mu"

# The value of each coupling, by its name.
CouplingValues = Mapping[str, float]
# A product of couplings, as the power of each: {"a": 2, "b": 1} is a² b, and {} is 1.
PolynomialTerm = Mapping[str, int]


@dataclass(frozen=True)
class CouplingPolynomial:
    """The sum of some ``terms``, each times its entry in ``coefficients``."""

    terms: tuple[PolynomialTerm, ...]
    coefficients: tuple[float, ...]


UNITY = CouplingPolynomial(terms=({},), coefficients=(1.0,))


@dataclass(frozen=True)
class SignalComponent:
    """A ``process``, times the free parameter whose name is ``strength``, times a ``polynomial`` in the couplings."""

    process: Process
    strength: str = MU
    polynomial: CouplingPolynomial = UNITY


def _term_value(term: PolynomialTerm, couplings: CouplingValues) -> float:
    factors: list[float] = []
    for name, power in term.items():
        factors += [couplings[name]] * power
    return math.prod(factors)


def term_values(terms: Sequence[PolynomialTerm], couplings: CouplingValues) -> FloatArray:
    """The value of each term at these couplings."""
    return np.array([_term_value(term, couplings) for term in terms], float)


def polynomial_values(polynomials: Sequence[CouplingPolynomial], couplings: CouplingValues) -> FloatArray:
    """The value of each polynomial at these couplings. They need not have the same terms."""
    all_terms: list[PolynomialTerm] = []
    for polynomial in polynomials:
        all_terms += [term for term in polynomial.terms if term not in all_terms]
    coefficients = np.zeros((len(all_terms), len(polynomials)))
    for column, polynomial in enumerate(polynomials):
        rows = [all_terms.index(term) for term in polynomial.terms]
        coefficients[rows, column] = polynomial.coefficients
    return term_values(all_terms, couplings) @ coefficients


def _weighted_sum(processes: list[Process], factors: FloatArray) -> Process:
    """Each varied histogram is summed like the nominal one, and the variances add. Bins may be negative."""
    nominal = factors @ [process.nominal for process in processes]
    variance = factors**2 @ [process.variance for process in processes]
    effects = {}
    for nuisance in nuisances_of(processes):
        up, down = np.tensordot(factors, [process.varied(nuisance) for process in processes], axes=1)
        effects[nuisance] = Effect.on_difference(nominal, variance, up, down)
    return Process(nominal, variance, effects)


def _sum_of(components: list[SignalComponent], couplings: CouplingValues) -> Process:
    processes = [component.process for component in components]
    polynomials = [component.polynomial for component in components]
    if polynomials == [UNITY]:  # Nothing can cancel, so the process keeps its effects as they are.
        return processes[0]
    return _weighted_sum(processes, polynomial_values(polynomials, couplings))


def by_strength(components: Sequence[SignalComponent], couplings: CouplingValues) -> dict[str, Process]:
    """For the name of each strength, the process that it scales: the sum of its components at these couplings."""
    groups: dict[str, list[SignalComponent]] = {}
    for component in components:
        groups.setdefault(component.strength, []).append(component)
    return {strength: _sum_of(group, couplings) for strength, group in groups.items()}
