"""The model as a datacard for combine. The names of its channels and parameters were made safe when it was built."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hh4b_coffea.analysis.fit.names import DEFICIT_SIGN
from hh4b_coffea.outputs.cards.columns import CardColumn, card_columns, shape_nuisances
from hh4b_coffea.outputs.cards.process_names import SIGNAL_PROCESS
from hh4b_coffea.outputs.cards.ranges import highest_strength, range_of_further
from hh4b_coffea.outputs.cards.shapes import SHAPES_FILE, has_folders, write_shapes
from hh4b_coffea.stats.limits import sensitivity
from hh4b_coffea.stats.model import NORMALISATION, NORMALISATION_RANGE, FitModel, prefixed
from hh4b_coffea.stats.processes import Process, nuisances_of

_RULE = "-" * 72
_NO_EFFECT = "-"


def _comments(model: FitModel, variable: str) -> list[str]:
    # combine's default range and accuracy suit only limits of order 1.
    options = f"--rMax {highest_strength(model):.4g} --rAbsAcc {1e-3 * sensitivity(model):.2g}"
    lines = [f"# HH to 4b, fitted in bins of {variable}. Run combine with {options}"]
    if not model.prefix:
        lines.append("# To combine this card with another, run each with a fit.prefix of its own.")
    if model.blind:
        lines.append("# Blind: data_obs is the expected background.")
    return lines


def _nuisances(columns: list[CardColumn]) -> list[str]:
    return nuisances_of([column.process for column in columns])


def _header(model: FitModel, columns: list[CardColumn]) -> list[str]:
    """How many channels, processes and nuisance parameters there are, where their shapes lie, and the data's counts."""
    processes = {column.name for column in columns}
    folder = "$CHANNEL/" if has_folders(model) else ""
    observed = [f"{model.data[bins].sum():.12g}" for _, bins in model.spans()]
    return [
        f"imax {len(model.channels)}",
        f"jmax {len(processes) - 1}",
        f"kmax {len(_nuisances(columns))}",
        _RULE,
        f"shapes * * {SHAPES_FILE} {folder}$PROCESS {folder}$PROCESS_$SYSTEMATIC",
        _RULE,
        "bin " + " ".join(channel.name for channel in model.channels),
        "observation " + " ".join(observed),
        _RULE,
    ]


def _process_rows(columns: list[CardColumn]) -> list[list[str]]:
    return [
        ["bin", "", *(column.channel.name for column in columns)],
        ["process", "", *(column.name for column in columns)],
        ["process", "", *(str(column.number) for column in columns)],
        ["rate", "", *(f"{column.process.nominal.sum():.12g}" for column in columns)],
    ]


def _rate_entry(process: Process, nuisance: str) -> str:
    """The entry of a parameter that changes only rates: one factor if its sides mirror each other, or else both."""
    rate = process.rates.get(nuisance)
    if rate is None:
        return _NO_EFFECT
    if np.isclose(rate.up * rate.down, 1, rtol=0, atol=1e-12):
        return f"{rate.up:.12g}"
    return f"{rate.down:.12g}/{rate.up:.12g}"


def _shape_entry(process: Process, nuisance: str) -> str:
    """The entry of a parameter whose histograms are those of one standard deviation."""
    return "1" if nuisance in process.effects else _NO_EFFECT


def _nuisance_rows(columns: list[CardColumn]) -> list[list[str]]:
    """A row for each. ``shapeN`` interpolates each bin's logarithm, as the workspace does."""
    shaping = shape_nuisances(columns)
    rows = []
    for nuisance in _nuisances(columns):
        if nuisance in shaping:
            rows.append([nuisance, "shapeN", *(_shape_entry(column.process, nuisance) for column in columns)])
        else:
            rows.append([nuisance, "lnN", *(_rate_entry(column.process, nuisance) for column in columns)])
    return rows


def _table(columns: list[CardColumn]) -> list[str]:
    """The processes and, below a rule, the nuisance parameters, in aligned columns."""
    process_rows = _process_rows(columns)
    nuisance_rows = _nuisance_rows(columns)
    widths = [max(map(len, cells)) for cells in zip(*process_rows, *nuisance_rows, strict=True)]

    def aligned(row: list[str]) -> str:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        return "  ".join(cells).rstrip()

    return [*map(aligned, process_rows), _RULE, *map(aligned, nuisance_rows)]


def _normalisations(model: FitModel) -> list[str]:
    """The free factor of the first background, in each channel that floats."""
    multijet = next(iter(model.backgrounds))
    low, high = NORMALISATION_RANGE
    return [
        f"{channel.parameter(NORMALISATION)} rateParam {channel.name} {multijet} 1 [{low},{high}]"
        for channel in model.channels
        if channel.floats
    ]


def _further_strengths(model: FitModel, columns: list[CardColumn]) -> list[str]:
    """The free factor of each further signal, in each of its columns."""
    lines = []
    for strength in model.further:
        low, high = range_of_further(model, strength)
        for column in columns:
            if column.strength == strength:
                lines.append(f"{strength} rateParam {column.channel.name} {column.name} 1 [{low:.4g},{high:.4g}]")
    return lines


def _deficit_signs(model: FitModel, columns: list[CardColumn]) -> list[str]:
    """The factor of −1 of each column that holds a signal's negative bins."""
    deficits = [column for column in columns if column.is_deficit]
    sign = prefixed(model.prefix, DEFICIT_SIGN)
    lines = [f"{sign} rateParam {column.channel.name} {column.name} -1" for column in deficits]
    if lines:  # Unless it is frozen, combine lets the factor float without a word.
        lines.append(f"nuisance edit freeze {sign}")
    return lines


def _groups(model: FitModel, columns: list[CardColumn]) -> list[str]:
    """A group of nuisance parameters for each source of uncertainty, for combine's --freezeNuisanceGroups."""
    by_source = defaultdict(list)
    for nuisance in _nuisances(columns):
        by_source[model.source_of(nuisance)].append(nuisance)
    return [f"{source} group = {' '.join(nuisances)}" for source, nuisances in by_source.items()]


def _card(model: FitModel, columns: list[CardColumn], variable: str) -> str:
    lines = [
        *_comments(model, variable),
        *_header(model, columns),
        *_table(columns),
        *_normalisations(model),
        *_further_strengths(model, columns),
        *_deficit_signs(model, columns),
        *_groups(model, columns),
        *(f"{channel.name} autoMCStats 0" for channel in model.channels),
    ]
    return "\n".join(lines) + "\n"


def write_for_combine(
    model: FitModel, variable: str, folder: Path, signals: Mapping[str, Process] | None = None
) -> None:
    """Write a datacard and its shapes into a folder, for a model in bins of the ``variable`` of that name.

    Any ``signals``, by the names of their processes, stand in place of the model's signal of interest.
    """
    columns = card_columns(model, signals or {SIGNAL_PROCESS: model.fitted_signal})
    (folder / "datacard.txt").write_text(_card(model, columns, variable))
    write_shapes(model, columns, variable, folder)
