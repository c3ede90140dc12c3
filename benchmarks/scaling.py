"""The coupling's time and memory against its size, with the fitted exponents."""

import numpy as np
from bench import arguments, extrapolation, measure, resized, solve, table

if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[5_000, 15_000, 50_000, 150_000, 500_000])
    options = parser.parse_args()
    problem, costs = extrapolation(options.data), []
    idle = measure(int)[1].gigabytes
    print(table(["events a side", "CPU [s]", "wall [s]", "peak [GB]", "gap"], []), flush=True)
    for size in options.sizes:
        (_, gap), cost = measure(solve, resized(problem.control, size, 0), resized(problem.target, size, 1))
        print(f"| {size:,} | {cost.cpu:.1f} | {cost.wall:.1f} | {cost.gigabytes:.2f} | {gap:.0e} |", flush=True)
        costs.append((cost.cpu, cost.gigabytes - idle))
    cpu, memory = np.polyfit(np.log(options.sizes), np.log(costs), 1)[0]
    print(f"\nCPU grows as n^{cpu:.2f}, and memory beyond the idle {idle:.2f} GB as n^{memory:.2f}.")
