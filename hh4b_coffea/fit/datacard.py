"""The model as a datacard and shapes for combine. No text of the user's goes into either."""

from pathlib import Path

import hist
import numpy as np
import uproot

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.fit.model import CHANNEL, NORMALISATION, NORMALISATION_RANGE, FitModel
from hh4b_coffea.fit.workspace import strength_range


def _shapes(model: FitModel) -> dict[str, tuple[FloatArray, FloatArray]]:
    """Contents and variances. combine reads a shape's change of yield from its integral."""
    variance = model.background_error**2
    shapes = {
        "data_obs": (model.data, model.data),
        "signal": (model.signal, np.zeros(len(model.signal))),
        "background": (model.background, variance),
    }
    for name, nuisance in model.nuisances.items():
        if nuisance.up is not None and nuisance.down is not None:
            shapes[f"background_{name}Up"] = nuisance.up * (nuisance.factor or 1), variance
            shapes[f"background_{name}Down"] = nuisance.down / (nuisance.factor or 1), variance
    return shapes


def datacard(model: FitModel) -> str:
    rule = "-" * 72
    lines = [
        f"# HH to 4b, fitted in bins of {model.variable.name}. Run combine with --rMax {strength_range(model)[1]:.4g}.",
        *(["# Blind: data_obs is the expected background."] if model.blind else []),
        "imax 1",
        "jmax 1",
        f"kmax {len(model.nuisances)}",
        rule,
        "shapes * * shapes.root $PROCESS $PROCESS_$SYSTEMATIC",
        rule,
        f"bin {CHANNEL}",
        f"observation {model.data.sum():.12g}",
        rule,
    ]
    table = [
        ("bin", "", CHANNEL, CHANNEL),
        ("process", "", "signal", "background"),
        ("process", "", "0", "1"),
        ("rate", "", f"{model.signal.sum():.12g}", f"{model.background.sum():.12g}"),
    ]
    for name, nuisance in model.nuisances.items():
        table.append(
            (name, "lnN", "-", f"{nuisance.factor:.12g}") if nuisance.up is None else (name, "shape", "-", "1")
        )
    rows = [f"{name:24} {kind:6} {signal:20} {background}" for name, kind, signal, background in table]
    lines += [*rows[:4], rule, *rows[4:]]
    if model.floats:
        lines.append("{} rateParam {} background 1 [{},{}]".format(NORMALISATION, CHANNEL, *NORMALISATION_RANGE))
    return "\n".join([*lines, f"{CHANNEL} autoMCStats 0", ""])


def write_for_combine(model: FitModel, folder: Path) -> None:
    (folder / "datacard.txt").write_text(datacard(model))
    with (folder / "shapes.root").open("w+b") as handle, uproot.recreate(handle) as file:
        for name, (values, variances) in _shapes(model).items():
            histogram = hist.Hist(
                hist.axis.Variable(model.variable.edges, name=model.variable.name), storage=hist.storage.Weight()
            )
            histogram[...] = np.column_stack([values, variances])
            file[name] = histogram
