"""Numbers and intervals as a reader expects them. The templates have each of these as a filter."""

from collections.abc import Sequence
from typing import Any

from hh4b_coffea.analysis.uncertainties.bias import LARGEST_USEFUL_ERROR
from hh4b_coffea.summary.couplings import Ranges


def fixed(value: float, digits: int, sign: str = "") -> str:
    """A number with so many ``digits`` after the point, a real minus, and none on a zero. ``sign`` may be "+"."""
    rounded = round(value, digits) + 0.0  # The sum turns −0.0 into 0.0.
    return f"{rounded:{sign},.{digits}f}".replace("-", "−")


def number(value: float | None) -> str:
    """A number with at least three significant digits, or a dash for None."""
    if value is None:
        return "–"
    if value == 0:
        return "0"
    if abs(value) >= 99.95:
        return fixed(value, 1)
    return f"{value:#.3g}".replace("-", "−")


def plain(value: float) -> str:
    """A number as the config gave it."""
    return f"{value:g}".replace("-", "−")


def whole(value: float) -> str:
    """A number with no digits after the point."""
    return fixed(value, 0)


def percent(share: float, sign: str = "") -> str:
    """A share in per cent, with one digit after the point."""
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
    """A p-value with two digits, or with one if it is tiny."""
    if p == 0:
        return "0"
    return f"{p:#.2g}" if p >= 1e-4 else f"{p:.0e}"


def intervals(ranges: Ranges, scanned: Sequence[float], digits: int = 1) -> str:
    """Ranges in words. An end that is None lies beyond the ``scanned`` values."""
    first = whole(scanned[0])
    last = whole(scanned[-1])
    words = []
    for low, high in ranges:
        start = f"below {first}" if low is None else fixed(low, digits)
        end = f"above {last}" if high is None else fixed(high, digits)
        words.append(f"{start} to {end}")
    return " and ".join(words) or f"none from {first} to {last}"


def as_yaml(value: Any) -> str:
    """A value of a config on one line, without the keys that are not set. A dash for None."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_yaml(inner)}" for key, inner in value.items() if inner is not None) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.9g}"
    return "–" if value is None else str(value)
