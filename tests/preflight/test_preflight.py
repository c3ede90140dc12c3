import re

import numpy as np
import pytest

import hh4b_coffea
from hh4b_coffea import UserError
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.preflight.forecast import Size, forecast
from tests.support.ntuples import QUICK, hh4bsim, write_config, write_tree


@pytest.fixture
def check(pair, tmp_path, capsys):
    def check(samples=None, **config):
        path = write_config(tmp_path / "c.yaml", **QUICK | {"samples": pair | (samples or {})} | config)
        return main(["check", str(path), "--workers", "1"]), "".join(capsys.readouterr())

    return check


def test_check_shows_the_runs_cutflow_and_a_forecast(check, full):
    status, said = check()
    counts = full.summary["cutflow"]["three_tag"]
    assert status == 0
    assert f"paired {counts['paired']:,}, SR {counts['SR']:,}, CR {counts['CR']:,}" in said
    assert re.search(r"four_tag: read [\d,]+, CR [\d,]+; the SR is blind", said)
    assert re.search(r"With 1 worker\(s\), expect about \d+ s .* [\d.]+ GB .* roughly", said)


def test_check_refuses_what_run_would(check, events, tmp_path):
    few = write_tree(tmp_path / "few.root", hh4bsim(*(x[:20] for x in events["three_tag"])), "Tree")
    for found, cause in (
        (check({"three_tag": few}), "fewer than knn.k"),
        (check(selection={"jet_pt_min": 3000}), "three_tag has no events"),
        (check(validation={"centres": [[130, 130]]}), "would touch the SR"),
    ):
        assert found[0] == 2
        assert cause in found[1]


def test_an_empty_category_is_refused_before_any_training(run, pair, files, check, tmp_path):
    fit = {"categories": {"heavy": {"m_hh": {"min": 1e5}}, "rest": None}}
    status, said = check({"signal": files["signal"]}, fit=fit)
    assert status == 2
    assert "fit.categories.heavy" in said
    with pytest.raises(UserError, match=r"fit\.categories\.heavy: the channel has no background"):
        run(pair | {"signal": files["signal"]}, fit=fit)
    assert not (tmp_path / "out" / ".hh4b" / "stages" / "fvt.npz").exists()


def test_a_part_of_a_large_sample_shows_an_empty_category_and_a_variable_that_tells_the_tags(
    check, events, files, tmp_path, monkeypatch
):
    monkeypatch.setattr("hh4b_coffea.selection.trial.WHOLE", 1000)
    monkeypatch.setattr("hh4b_coffea.selection.trial.ENTRIES", 1000)
    status, said = check({"signal": files["signal"]}, fit={"categories": {"heavy": {"m_hh": {"min": 1e5}}, "rest": {}}})
    assert status == 0
    assert "Warning: fit.categories.heavy: the channel has no background in the SR, in the events tried" in said

    samples = {}
    for tags, name in [(3, "three_tag"), (4, "four_tag")]:
        branches = hh4bsim(*events[name]) | {"n_tags": np.full(len(events[name][1]), tags)}
        samples[name] = write_tree(tmp_path / f"{name}.root", branches, "Tree")
    status, said = check(samples, network={"variables": ["n_tags"]})
    assert status == 2
    assert '"n_tags" cannot be modelled' in said


def test_too_little_memory_is_a_warning_and_refuses_nothing(pair, check, tmp_path, monkeypatch, capsys, no_plots):
    for module in ("check", "job"):
        monkeypatch.setattr(f"hh4b_coffea.preflight.{module}.available_gigabytes", lambda: 0.1)
    warning = r"Warning: the run needs roughly [\d.]+ GB of memory, and 0.1 GB is available"
    status, said = check()
    assert status == 0
    assert re.search(warning, said)
    hh4b_coffea.run(QUICK | {"samples": pair, "methods": []}, tmp_path / "out", executor="iterative")
    assert re.search(warning, capsys.readouterr().err)


def test_the_forecast_is_near_a_measured_run():
    """The partons of docs/performance.md."""
    config = load_config({"samples": {name: f"{name}.root" for name in ("three_tag", "four_tag", "signal")}})[0]
    sizes = {"three_tag": Size(204_697, 156_303, 0), "four_tag": Size(0, 21_354, 0)}
    for expected, measured in zip(forecast(sizes, 412_000, config, workers=2), (143, 82, 2.0), strict=True):
        assert 0.5 < expected / measured < 2


def test_the_forecast_is_linear_by_default_and_steeper_for_the_exact_coupling():
    def cpu(scale, **settings):
        sizes = {"three_tag": Size(2e5 * scale, 1.5e5 * scale, 0), "four_tag": Size(0, 2e4 * scale, 0)}
        config = load_config({"samples": {"data": "a.root"}} | settings)[0]
        return forecast(sizes, 4e5 * scale, config, 2).cpu_seconds

    assert cpu(1000) > cpu(100) > cpu(0) > 0
    assert 4 < cpu(10) / cpu(1) < 10 < cpu(10, transport={"batches": 1}) / cpu(1, transport={"batches": 1})
