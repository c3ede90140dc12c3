"""The figures of limits."""

from typing import Any


def limits(figure: Any, results: dict[str, dict[str, Any]]) -> None:
    axes = figure.subplots()
    for k, result in enumerate(results.values()):
        expected, first = result["expected"], "" if k == 0 else "_"
        for (low, high), colour, name in (((0, 4), "#FFDF7F", "95% expected"), ((1, 3), "#85D1FB", "68% expected")):
            axes.barh(k, expected[high] - expected[low], 0.6, expected[low], color=colour, label=first + name)
        axes.plot([expected[2]] * 2, [k - 0.3, k + 0.3], "k--", label=first + "Median expected")
        if result["observed"] is not None:
            axes.plot(result["observed"], k, "ko", label=first + "Observed")
    axes.set_yticks(range(len(results)), list(results))
    axes.set_ylim(len(results) - 0.4, -0.6)
    axes.set(xlabel="95% CL upper limit on the signal strength", xlim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1)
