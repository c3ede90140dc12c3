"""Numbers and intervals as a reader expects them."""

from collections.abc import Sequence

from hh4b_coffea.analysis.uncertainties.bias import LARGEST_USEFUL_ERROR


def fixed(value: float, digits: int, sign: str = "") -> str:
    """With a real minus, and none on a zero."""
    return f"{round(value, digits) + 0.0:{sign},.{digits}f}".replace("-", "−")


def number(value: float | None) -> str:
    """At least three significant digits."""
    if value is None:
        return "–"
    if abs(value) >= 99.95:
        return fixed(value, 1)
    return f"{value:#.3g}".replace("-", "−") if value else "0"


def plain(value: float) -> str:
    """As the config gave it."""
    return f"{value:g}".replace("-", "−")


def whole(value: float) -> str:
    return fixed(value, 0)


def percent(share: float, sign: str = "") -> str:
    return fixed(100 * share, 1, sign) + "%"


def excess(measured: Sequence[float]) -> str:
    """A relative size and its error. Where the size is too large to mean much, its significance."""
    value, error = measured
    if error > LARGEST_USEFUL_ERROR:
        return "too few events"
    if abs(value) > 1:
        return f"{fixed(value / error, 1, '+')}σ"
    digits = 1 if error < 0.05 else 0
    return f"({fixed(100 * value, digits, '+')} ± {fixed(100 * error, digits)})%"


def probability(p: float) -> str:
    return f"{p:#.2g}" if p >= 1e-4 else f"{p:.0e}" if p else "0"


def intervals(found: Sequence[Sequence[float | None]], scanned: Sequence[float]) -> str:
    """An end that is None lies beyond the ``scanned`` values."""
    first, last = fixed(scanned[0], 0), fixed(scanned[-1], 0)
    parts = [
        f"{f'below {first}' if low is None else fixed(low, 1)} to {f'above {last}' if high is None else fixed(high, 1)}"
        for low, high in found
    ]
    return " and ".join(parts) or f"none from {first} to {last}"
