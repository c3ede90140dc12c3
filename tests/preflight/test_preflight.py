import re

import pytest

from hh4b_coffea import UserError
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.preflight import check as preflight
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
    assert re.search(r"With 1 worker\(s\), expect about \d+ s .* [\d.]+ GB", said)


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


def test_a_run_that_cannot_fit_says_so_before_it_starts(run, pair, check, tmp_path, monkeypatch):
    monkeypatch.setattr(preflight, "available_gigabytes", lambda: 0.1)
    with pytest.raises(UserError, match=r"needs about [\d.]+ GB of memory, and 0.1 GB is available"):
        run(pair)
    assert not (tmp_path / "out").exists()
    monkeypatch.setattr(preflight, "available_gigabytes", lambda: 0.5)
    status, said = check()
    assert status == 0
    assert "Warning: the run needs about" in said


def test_the_forecast_is_linear_by_default_and_steeper_for_the_exact_coupling():
    def cpu(scale, **settings):
        sizes = {"three_tag": Size(2e5 * scale, 1.5e5 * scale, 0), "four_tag": Size(0, 2e4 * scale, 0)}
        config = load_config({"samples": {"data": "a.root"}} | settings)[0]
        return forecast(sizes, 4e5 * scale, config, 2).cpu_seconds

    assert cpu(1000) > cpu(100) > cpu(0) > 0
    assert 4 < cpu(10) / cpu(1) < 10 < cpu(10, transport={"batches": 1}) / cpu(1, transport={"batches": 1})
