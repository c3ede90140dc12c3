"""The coupling's time and memory against its size, with the fitted exponents."""

import numpy as np
from bench import arguments, extrapolation, measure, resized, solve, table


def exponent(sizes: list[int], costs: list[float]) -> float:
    """That of the power law which fits the costs best."""
    slope, _ = np.polyfit(np.log(sizes), np.log(costs), 1)
    return slope


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[5_000, 15_000, 50_000, 150_000, 500_000])
    options = parser.parse_args()
    events = extrapolation(options.data)
    _, idle = measure(int)  # A process that does nothing.
    seconds = []
    gigabytes = []
    print(table(["events a side", "CPU [s]", "wall [s]", "peak [GB]", "gap"], []), flush=True)
    for size in options.sizes:
        (_, gap), cost = measure(solve, resized(events.control, size, 0), resized(events.target, size, 1))
        print(f"| {size:,} | {cost.cpu:.1f} | {cost.wall:.1f} | {cost.gigabytes:.2f} | {gap:.0e} |", flush=True)
        seconds.append(cost.cpu)
        gigabytes.append(cost.gigabytes - idle.gigabytes)
    print(
        f"\nCPU grows as n^{exponent(options.sizes, seconds):.2f}, and memory beyond the idle "
        f"{idle.gigabytes:.2f} GB as n^{exponent(options.sizes, gigabytes):.2f}."
    )
