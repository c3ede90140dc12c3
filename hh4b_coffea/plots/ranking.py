"""The nuisance parameters that move the signal strength most."""

from typing import Any

import numpy as np

from hh4b_coffea.fit.ranking import Impact


def ranking(figure: Any, impacts: list[Impact], title: str) -> None:
    pulls, shifts = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    rows = np.arange(len(impacts))
    pulls.axvspan(-1, 1, color="0.92")
    for row, impact in zip(rows, impacts, strict=True):
        if impact.pull is None:
            pulls.text(0, row, f"{impact.value:.3f} ± {impact.error:.3f}", ha="center", va="center", fontsize=9)
        else:
            pulls.errorbar(impact.pull, row, xerr=impact.constraint, fmt="ko", markersize=4, linewidth=1.2)
    reach = max([2.0, *(abs(impact.pull or 0) + 1.2 for impact in impacts)])
    pulls.set_yticks(rows, [impact.name for impact in impacts], fontsize=9)
    pulls.set(xlabel="Pull [σ]", xlim=(-reach, reach), ylim=(len(impacts) - 0.4, -0.6))
    shifts.barh(rows - 0.18, [impact.up for impact in impacts], 0.36, color="#D55E00", label="One error up")
    shifts.barh(rows + 0.18, [impact.down for impact in impacts], 0.36, color="#56B4E9", label="One error down")
    shifts.axvline(0, color="black", linewidth=0.8)
    shifts.locator_params("x", nbins=5)
    shifts.set_xlabel("Change of μ")
    shifts.set_title(title, loc="right")
    figure.legend(loc="outside lower right", ncols=2)
