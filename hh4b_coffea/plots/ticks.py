"""Where ticks go, and their labels: short, for a fixed margin, and never mathematics, which is slow to set."""

import numpy as np

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DECADES = 6


def _labelled(values: list[float]) -> dict[float, str]:
    highest = max(map(abs, values), default=0)
    unit, suffix = (1e6, "M") if highest >= 2e6 else (1e3, "k") if highest >= 1e5 else (1, "")
    return {value: f"{value / unit:.10g}{suffix}".replace("-", "−") if value else "0" for value in values}


def linear(low: float, high: float, most: int) -> dict[float, str]:
    """Round numbers that cut the range into at most ``most`` steps."""
    power = 10 ** np.floor(np.log10((high - low) / most))
    step = next(digit * power for digit in (1, 2, 2.5, 5, 10) if digit * power * most >= (high - low) * (1 - 1e-9))
    first, last = int(np.ceil(low / step - 1e-9)), int(np.floor(high / step + 1e-9))
    return _labelled([float(k * step) for k in range(first, last + 1)])


def logarithmic(low: float, high: float) -> dict[float, str]:
    powers = range(int(np.ceil(np.log10(low))), int(np.floor(np.log10(high))) + 1)
    if len(powers) < 2:
        ticks = [digit * 10.0**power for power in range(powers.start - 1, powers.stop) for digit in (1, 2, 5)]
        return _labelled([tick for tick in ticks if low <= tick <= high])
    shown = powers[:: -(-len(powers) // _MOST_DECADES)]
    return {10.0**power: "10" + str(power).translate(_SUPERSCRIPTS) for power in shown}
