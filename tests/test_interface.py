"""What users' scripts depend on. A name may be added here, but never changed or removed."""

import doctest
import inspect
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest

import hh4b_coffea
from hh4b_coffea import background
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.toy import demo
from tests.support.ntuples import QUICK, ROOT, write_config


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]))


def test_the_public_api():
    assert hh4b_coffea.__all__ == [
        "Result",
        "SelectionProcessor",
        "StoredClassifier",
        "UserError",
        "__version__",
        "load",
        "run",
    ]
    assert background.__all__ == [
        "BackgroundModel",
        "Coupling",
        "Estimate",
        "Events",
        "couple",
        "estimate",
        "event_distances",
        "nearest_events",
        "train",
    ]
    expected = {
        hh4b_coffea.run: "(config, out='results', *, executor=None, workers=None, scheduler=None, quiet=False)",
        hh4b_coffea.load: "(path)",
        hh4b_coffea.Result: "(path, summary, histograms, by_year=<factory>)",
        hh4b_coffea.Result.plot: "(self, name)",
        hh4b_coffea.Result.workspace: "(self, name=None, *, couplings=None, production=None, by_process=False)",
        hh4b_coffea.Result.table: "(self, name)",
        hh4b_coffea.SelectionProcessor: "(config)",
        hh4b_coffea.StoredClassifier: "(path)",
        hh4b_coffea.StoredClassifier.score: "(self, jets=None, in_cr=False, *, others=None, year=None, values=None)",
        background.Events: "(jets=None, weight=None, others=None, year=None, values=None, "
        "*, _copies=None, _marks=None)",
        background.Estimate: "(target, control, replicas, outside=<factory>)",
        background.BackgroundModel.predict: "(self, events, *, workers=None)",
        background.BackgroundModel.save: "(self, path)",
        background.BackgroundModel.load: "(path)",
        background.train: signature(background.estimate),
        background.estimate: "(control, four_tag, target, methods=('fvt', 'ot_fvt', 'ot_knn'), sideband=None, "
        "replicas=0, seed=0, *, transport=None, knn=None, network=None, classifier=None, workers=None)",
        background.event_distances: "(x, y, radius=0.4, *, backend='native', workers=None)",
        background.nearest_events: "(x, y, k=10, radius=2.75, *, workers=None)",
        background.couple: "(x, y, a=None, b=None, radius=0.4, batches=1, "
        "*, start=None, backend='native', workers=None)",
        background.Coupling.push: "(self, mass)",
    }
    assert {function: signature(function) for function in expected} == expected
    assert [name for name in background.Coupling.__annotations__ if name[0] != "_"] == ["plan", "cost", "u", "v", "gap"]


def test_every_config_key_is_pinned_and_documented():
    schema = Config.model_json_schema()
    sections = {name: list(section["properties"]) for name, section in (schema["$defs"] | {"Config": schema}).items()}
    assert {name: " ".join(keys) for name, keys in sections.items()} == {
        "Branches": "pt eta phi mass energy weight three_tag four_tag trigger event_id pairing m_lead m_subl",
        "Config": "plugins samples backgrounds signals years luminosity systematics input filters selection table "
        "histograms blind negative_weights repeated_events skip_bad_files chunk_size methods transport knn network "
        "svb uncertainty validation closure seed fit label style plots",
        "Style": "experiment status energy",
        "Cut": "min max",
        "Filters": "triggers flags golden_json",
        "Fit": "variable bins min_effective_events edges categories float_normalisation ttbar_uncertainty "
        "toys together prefix",
        "Histogram": "branch label bins range edges",
        "Input": "format tree branches btag jet_id momentum_unit",
        "JetCut": "branch threshold loose bit charm_fraction tau_fraction",
        "JetId": "branch minimum",
        "JetPtBranches": "up down branches",
        "VariedBranch": "up down",
        "Knn": "radius k debias",
        "Network": "architecture width epochs folds members batch_size learning_rate variables",
        "Pairing": "lead_min lead_max subl_min subl_max high_mass high_mass_max windows rule leading slope tie",
        "SampleKeys": "files fileset datasets scale cross_section sum_of_weights input production kappa_lambda "
        "kappa_t kappa_v kappa_2v own_svb mass second_mass uncertainty parts luminosity label",
        "Area": "shape centre radius",
        "Dataset": "files fileset datasets scale cross_section sum_of_weights",
        "Samples": "three_tag four_tag data ttbar signal truth",
        "Selection": "preset jet_pt_min jet_abs_eta_max jet_regression jet_raw_factor low_tags candidates higgs_mass "
        "sr_shape sr_centre sr_radius sr_also cr_shape cr_centre cr_radius cr_box cr_without sideband_radius "
        "sideband_without "
        "delta_eta_veto top_veto pairing vbf cuts",
        "Vbf": "pt_min abs_eta_max pair m_jj_min delta_eta_min pt_hhjj_max",
        "Table": "loose tight masses features",
        "Svb": "background variables",
        "Plugins": "columns variables methods fvt svb files",
        "Systematic": "samples years categories rate weight jet_pt factor files envelope rms hessian entries "
        "correlated smooth",
        "Factor": "variable edges up down",
        "OtherSample": "files fileset datasets scale cross_section sum_of_weights parts",
        "Transport": "radius batches reweight",
        "Uncertainty": "replicas extrapolation bias_prior near_sr_prior",
        "BiasPrior": "widths method_spread trend_spread",
        "NearSrPrior": "probability height step",
        "Validation": "centres",
        "WeightBranches": "up down nominal",
        "Year": "luminosity samples backgrounds signals input filters",
    }
    documented = set(re.findall(r"\w+", " ".join(re.findall("`(.+?)`", (ROOT / "docs" / "config.md").read_text()))))
    assert {key for keys in sections.values() for key in keys} <= documented


def test_every_public_function_has_an_example_that_runs(full, full_config, files, tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(full.path, "results")
    shutil.copy(files["three_tag"], "three_tag.root")
    write_config(tmp_path / "config.yaml", **full_config)
    names = {name: getattr(module, name) for module in (hh4b_coffea, background) for name in module.__all__}
    runner, reference = doctest.DocTestRunner(), (ROOT / "docs" / "api.rst").read_text()
    for name in sorted(set(names) - {"__version__", "UserError", "Estimate"}):
        assert f":: {name}" in reference
        found = doctest.DocTestFinder().find(names[name], globs=names | {"np": np, "hh4b_coffea": hh4b_coffea})
        assert sum(runner.run(test).attempted for test in found), name
    assert not runner.failures


@pytest.mark.parametrize(
    "page", ["README.md", "docs/publishing.md", "docs/fit.md", "docs/coupling.md", "docs/any_events.md"]
)
def test_the_manuals_python_runs(page, full, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").symlink_to(full.path)
    blocks = re.findall(r"^```python\n(.*?)^```$", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert blocks
    for code in blocks:
        exec(code, {})


def test_help_imports_nothing_heavy():
    code = "import sys; from hh4b_coffea.cli import _parser; _parser().format_help(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "torch", "coffea", "pydantic"} & set(modules)


def test_init_writes_the_defaults_and_never_overwrites(tmp_path):
    path = tmp_path / "config.yaml"
    assert main(["init", str(path)]) == 0
    config, _ = load_config(path)
    assert config == Config(samples=config.samples)
    path.write_text("mine")
    assert main(["init", str(path)]) == 2
    assert path.read_text() == "mine"


def test_the_shipped_configs_load():
    configs = {path.stem: load_config(path)[0] for path in (ROOT / "configs").glob("*.yaml")}
    assert (configs["paper"].transport.batches, configs["paper"].knn.k) == (16, 10)
    packaged = load_config(ROOT / "hh4b_coffea" / "config" / "demo.yaml")[0]
    assert configs["demo"].model_dump(exclude={"samples", "signals"}) == packaged.model_dump(
        exclude={"samples", "signals"}
    )


def test_check_and_tune(pair, tmp_path, capsys):
    config = str(write_config(tmp_path / "c.yaml", **QUICK | {"samples": pair}))
    assert main(["check", config]) == 0
    assert "three_tag: 2,500 events in 1 file(s), format hh4bsim" in capsys.readouterr().out
    assert (
        main(["tune", config, "--out", str(tmp_path / "out"), "--workers", "1", "--radius", "0.5", "--k", "1", "8"])
        == 0
    )
    assert re.search(
        r"transport: \{radius: 0.5(, reweight: true)?\}\nknn: \{radius: [\d.]+, k: 8, debias: (?(1)false|true)\}",
        capsys.readouterr().out,
    )


@pytest.mark.slow
def test_on_the_toy_every_method_beats_scaled_three_tag(tmp_path, no_plots):
    demo.write_demo(tmp_path)
    samples = {name: {"files": tmp_path / "inputs" / f"{name}.root"} for name in ("three_tag", "four_tag", "truth")}
    samples["truth"]["scale"] = 1 / 3
    summary = hh4b_coffea.run(
        {"samples": samples, "uncertainty": {"replicas": 0}}, tmp_path, executor="iterative", quiet=True
    ).summary
    closure, null = summary["closure"], summary["closure_null"]
    for method in ("fvt", "ot_fvt", "ot_knn"):
        assert closure[method]["high"] < closure["scaled"]["low"]
        assert closure[method]["chi2"]["delta_r_close"]["chi2"] < closure["scaled"]["chi2"]["delta_r_close"]["chi2"] / 3
    assert closure["fvt"]["yield_ratio"] == pytest.approx(1, abs=0.06)
    assert null["low"] < 0.5 < null["high"]


@pytest.mark.parametrize("name", ["apply_fvt.py", "friend_histogram.py", "own_runner.py"])
def test_the_example_processors(name, full, full_config, files, tmp_path, monkeypatch, capsys):
    config, yields = write_config(tmp_path / "c.yaml", **full_config), full.summary["yields"]
    arguments, expected = {
        "own_runner.py": (
            [config, "signal", "Tree", files["signal"]],
            full.histograms["m_hh"]["signal", "SR", :].sum(flow=True).value,
        ),
        "friend_histogram.py": ([full.path], yields["ot_fvt"]),
        "apply_fvt.py": ([full.path, "Tree", files["three_tag"]], yields["fvt"]),
    }[name]
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "processors" / name), run_name="__main__")
    assert float(capsys.readouterr().out.split("SR yield:")[1]) == pytest.approx(expected, abs=2e-3)
