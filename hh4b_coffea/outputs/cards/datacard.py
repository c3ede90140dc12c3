"""The model as a datacard and shapes for combine. Every name in them has passed through ``names.py``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import hist
import numpy as np
import uproot

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.outputs.cards.workspace import highest_strength, strength_range
from hh4b_coffea.stats.limits import sensitivity
from hh4b_coffea.stats.model import DEFICIT_SIGN, NORMALISATION, NORMALISATION_RANGE, Channel, FitModel, Process
from hh4b_coffea.stats.names import deficit_of, further_process

_RULE = "-" * 72


class _Column(NamedTuple):
    """One process in one channel. Signals are numbered from 0 down, and backgrounds from 1 up."""

    channel: Channel
    name: str
    number: int
    process: Process


def _with_deficits(signals: Mapping[str, Process]) -> dict[str, Process]:
    return {name: one.excess for name, one in signals.items()} | {
        deficit_of(name): one.deficit for name, one in signals.items()
    }


def _columns(model: FitModel, signals: Mapping[str, Process]) -> list[_Column]:
    numbered = [(name, -k, process) for k, (name, process) in enumerate(_with_deficits(signals).items())]
    others = model.backgrounds | _with_deficits({further_process(name): one for name, one in model.further.items()})
    numbered += [(name, k, process) for k, (name, process) in enumerate(others.items(), start=1)]
    return [
        _Column(channel, name, number, process.within(bins))
        for channel, bins in model.spans()
        for name, number, process in numbered
        if process.nominal[bins].sum() > 0
    ]


def _kinds(columns: list[_Column]) -> dict[str, str]:
    """``shapeN`` interpolates each bin's logarithm, as the workspace does."""
    names = dict.fromkeys(name for column in columns for name in column.process.effects)
    shaped = {name for *_, process in columns for name in process.effects if not process.rate_of(name)}
    return {name: "shapeN" if name in shaped else "lnN" for name in names}


def _entry(process: Process, nuisance: str, kind: str) -> str:
    if nuisance not in process.effects:
        return "-"
    if kind == "shapeN" or not (rate := process.rate_of(nuisance)):
        return "1"
    up, down = rate
    return f"{up:.12g}" if np.isclose(up * down, 1, rtol=0, atol=1e-12) else f"{down:.12g}/{up:.12g}"


def _table(columns: list[_Column]) -> list[str]:
    rows = [
        ["bin", "", *(column.channel.name for column in columns)],
        ["process", "", *(column.name for column in columns)],
        ["process", "", *(str(column.number) for column in columns)],
        ["rate", "", *(f"{column.process.nominal.sum():.12g}" for column in columns)],
    ]
    for name, kind in _kinds(columns).items():
        rows.append([name, kind, *(_entry(column.process, name, kind) for column in columns)])
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [*lines[:4], _RULE, *lines[4:]]


def _signs(model: FitModel, columns: list[_Column]) -> list[str]:
    """Unless it is frozen, combine lets the factor float without a word."""
    further = [deficit_of(further_process(name)) for name in model.further]
    deficits = [one for one in columns if one.name in further or (one.number <= 0 and "_deficit" in one.name)]
    lines = [f"{DEFICIT_SIGN} rateParam {column.channel.name} {column.name} -1" for column in deficits]
    return [*lines, f"nuisance edit freeze {DEFICIT_SIGN}"] if lines else []


def _further_strengths(model: FitModel, columns: list[_Column]) -> Iterator[str]:
    for strength in model.further:
        name, (low, high) = further_process(strength), strength_range(model, strength)
        for column in (one for one in columns if one.name in (name, deficit_of(name))):
            yield f"{strength} rateParam {column.channel.name} {column.name} 1 [{low:.4g},{high:.4g}]"


def _card(model: FitModel, columns: list[_Column], variable: str) -> str:
    folder, multijet = "$CHANNEL/" if len(model.channels) > 1 else "", next(iter(model.backgrounds))
    # combine's default range and accuracy suit only limits of order 1.
    options = f"--rMax {highest_strength(model):.4g} --rAbsAcc {1e-3 * sensitivity(model):.2g}"
    lines = [
        f"# HH to 4b, fitted in bins of {variable}. Run combine with {options}",
        *(["# Blind: data_obs is the expected background."] if model.blind else []),
        f"imax {len(model.channels)}",
        f"jmax {len({column.name for column in columns}) - 1}",
        f"kmax {len(_kinds(columns))}",
        _RULE,
        f"shapes * * shapes.root {folder}$PROCESS {folder}$PROCESS_$SYSTEMATIC",
        _RULE,
        "bin " + " ".join(channel.name for channel in model.channels),
        "observation " + " ".join(f"{model.data[bins].sum():.12g}" for _, bins in model.spans()),
        _RULE,
        *_table(columns),
    ]
    low, high = NORMALISATION_RANGE
    free = [channel for channel in model.channels if channel.floats]
    lines += [f"{one.own(NORMALISATION)} rateParam {one.name} {multijet} 1 [{low},{high}]" for one in free]
    lines += [*_further_strengths(model, columns), *_signs(model, columns)]
    return "\n".join([*lines, *(f"{channel.name} autoMCStats 0" for channel in model.channels), ""])


def _histogram(edges: FloatArray, name: str, values: FloatArray, variances: FloatArray) -> hist.Hist:
    histogram = hist.Hist(hist.axis.Variable(edges, name=name), storage=hist.storage.Weight())
    histogram[...] = np.column_stack([values, variances])
    return histogram


def _shapes(model: FitModel, columns: list[_Column], variable: str) -> dict[str, hist.Hist]:
    """Several channels have a folder each, and a ``data_obs`` of all their bins above those."""
    several, kinds, shapes = len(model.channels) > 1, _kinds(columns), {}
    if several:
        shapes["data_obs"] = _histogram(np.arange(len(model.data) + 1.0), "fit_bin", model.data, model.data)
    for channel, bins in model.spans():
        contents = {"data_obs": (model.data[bins], model.data[bins])}
        for _, name, _, process in (column for column in columns if column.channel is channel):
            contents[name] = process.nominal, process.variance
            for nuisance, effect in process.effects.items():
                for side, factor in zip(("Up", "Down"), effect, strict=True) if kinds[nuisance] == "shapeN" else ():
                    contents[f"{name}_{nuisance}{side}"] = process.nominal * factor, process.variance * factor**2
        folder = f"{channel.name}/" if several else ""
        shapes |= {folder + name: _histogram(channel.edges, variable, *content) for name, content in contents.items()}
    return shapes


def write_for_combine(
    model: FitModel, variable: str, folder: Path, signals: Mapping[str, Process] | None = None
) -> None:
    """``signals``, by process name, stand in place of the model's own."""
    columns = _columns(model, signals or {"signal": model.fitted_signal})
    (folder / "datacard.txt").write_text(_card(model, columns, variable))
    with (folder / "shapes.root").open("w+b") as handle, uproot.recreate(handle) as file:
        for name, histogram in _shapes(model, columns, variable).items():
            file[name] = histogram
