"""Reads a datacard by the rules of combine's documented format, and holds it against the workspace."""

import json
import re

import numpy as np
import pyhf
import pytest
import uproot

SIGNALS = ("signal", "signal_deficit")


def card_rows(folder):
    return [line.split() for line in (folder / "datacard.txt").read_text().splitlines() if line[0] not in "#-"]


def assert_card_matches(folder):
    """The two give the same counts at ±1σ of every nuisance parameter, and the same statistical errors."""
    space, rows = pyhf.Workspace(json.loads((folder / "workspace.json").read_text())), card_rows(folder)
    pdf = space.model()
    heads = ["imax", "jmax", "kmax", "shapes", "bin", "observation", "bin", "process", "process", "rate"]
    assert [row[0] for row in rows[:10]] == heads
    channels, columns = rows[4][1:], list(zip(rows[6][1:], rows[7][1:], strict=True))
    nuisances = [row for row in rows if row[1] in ("shapeN", "lnN")]
    assert channels == pdf.config.channels
    assert [int(row[1]) for row in rows[:3]] == [len(channels), len(set(rows[7][1:])) - 1, len(nuisances)]
    assert [int(number) <= 0 for number in rows[8][1:]] == [name in SIGNALS for _, name in columns]
    assert all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in [*channels, *(row[0] for row in rows)])
    assert [row[0] for row in rows if row[1] == "autoMCStats"] == channels
    kinds = dict(pdf.config.modifiers)
    assert {row[0] for row in nuisances} == {name for name, kind in kinds.items() if kind == "normsys"}
    free = {row[0] for row in rows if row[1] == "rateParam"}
    assert free | {"mu"} == {name for name, kind in kinds.items() if kind == "normfactor"}

    frozen = {row[3] for row in rows if row[:3] == ["nuisance", "edit", "freeze"]}
    factors = dict.fromkeys(columns, 1.0)
    for row in (row for row in rows if row[1] == "rateParam"):
        factors[row[2], row[3]] *= float(row[4])
    assert frozen == {name for name in free if pdf.config.param_set(name).suggested_fixed_as_bool}

    with uproot.open(folder / "shapes.root") as file:

        def shape(channel, process, systematic=None):
            name = rows[3][5 if systematic else 4].replace("$CHANNEL", channel).replace("$PROCESS", process)
            return file[name.replace("$SYSTEMATIC", systematic or "")]

        def varied(column, row, side):
            entry = row[2 + columns.index(column)] if row else "-"
            if entry != "-" and row[1] == "shapeN":
                return shape(*column, row[0] + ("Up" if side > 0 else "Down")).values()
            down, _, up = entry.replace("-", "1").rpartition("/")
            return shape(*column).values() * (float(down) if down and side < 0 else float(up) ** side)

        np.testing.assert_allclose(file["data_obs"].values(), space.data(pdf, include_auxdata=False))
        for channel, total in zip(channels, rows[5][1:], strict=True):
            assert shape(channel, "data_obs").values(flow=True).sum() == pytest.approx(float(total), rel=1e-10)
        for column, rate in zip(columns, rows[9][1:], strict=True):
            assert 0 < shape(*column).values(flow=True).sum() == pytest.approx(float(rate), rel=1e-10)
        for row, side in [(None, 0), *((row, side) for row in nuisances for side in (1, -1))]:
            point = np.array(pdf.config.suggested_init())
            point[pdf.config.poi_index] = 1
            if row:
                point[pdf.config.par_slice(row[0])] = side
            card = [
                sum(factors[column] * varied(column, row, side) for column in columns if column[0] == one)
                for one in channels
            ]
            np.testing.assert_allclose(np.concatenate(card), pdf.expected_actualdata(point), rtol=1e-9)
        for channel in channels:
            names = [name for own, name in columns if own == channel and not name.startswith(("signal", "other_"))]
            parts = [shape(channel, name) for name in names]
            error = np.sqrt(sum(part.variances() for part in parts)) / sum(part.values() for part in parts)
            np.testing.assert_allclose(pdf.config.param_set(channel.replace("SR", "template", 1)).width(), error)
    return space
