"""Each of the example configs runs on the files that ``hh4b demo --inputs-only`` writes."""

import math
import shutil

import pytest
import yaml

import hh4b_coffea
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.ntuples.inputs import open_inputs
from hh4b_coffea.toy import YEARS, boosted, demo, examples, forward
from tests.support.ntuples import ROOT

# That of the open data has a test of its own, on real NanoAOD.
NAMES = sorted({path.stem for path in (ROOT / "configs").glob("*.yaml")} - {"cms_open_data_2016"})
SHARE = 0.2  # Of the toy's luminosity and of its simulated events, for speed.


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    """A copy of ``configs/``, beside a ``demo/`` of the same files with fewer events."""
    checkout = tmp_path_factory.mktemp("checkout")
    with pytest.MonkeyPatch.context() as patch:
        for name, year in YEARS.items():
            patch.setitem(YEARS, name, year._replace(luminosity=SHARE * year.luminosity))
        for name, (kappa_lambda, size) in demo._SIGNALS.items():
            patch.setitem(demo._SIGNALS, name, (kappa_lambda, round(SHARE * size)))
        for name, (kind, size, weight) in demo._PARTON_SAMPLES.items():
            patch.setitem(demo._PARTON_SAMPLES, name, (kind, round(SHARE * size), weight))
        for module, names in [
            (demo, ["TTBAR_EVENTS", "RESONANCE_EVENTS"]),
            (boosted, ["DATA_EVENTS", "SIGNAL_EVENTS"]),
            (forward, ["SIGNAL_EVENTS", "TTBAR_EVENTS"]),
            (examples, ["_DIBOSON_EVENTS", "_SIGNAL_EVENTS"]),
        ]:
            for name in names:
                patch.setattr(module, name, round(SHARE * getattr(module, name)))
        examples.write_all_inputs(checkout / "demo")
    shutil.copytree(ROOT / "processors", checkout / "processors")
    return shutil.copytree(ROOT / "configs", checkout / "configs")


def make_quick(path):
    """Cut a config down to its last year at the files' luminosity, a short training, two bins and few uncertainties."""
    config = yaml.safe_load(path.read_text())
    if "years" in config:
        year = max(config["years"])
        config["years"] = {year: config["years"][year]}
        config["years"][year]["luminosity"] *= SHARE
    elif "luminosity" in config:
        config["luminosity"] *= SHARE
    config["network"] = config.get("network", {}) | {"epochs": 1, "folds": 2, "members": 1}
    config["uncertainty"] = config.get("uncertainty", {}) | {"replicas": 0, "extrapolation": False}
    config["closure"] = False
    config["fit"] = config.get("fit", {}) | {"bins": 2, "min_effective_events": 5}
    if "transport" not in config:  # It has no settings for the OT methods, which are the slow ones.
        config["methods"] = ["fvt"]
    path.write_text(yaml.safe_dump(config, sort_keys=False))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_it_finds_all_its_files_and_runs_to_a_limit(name, configs, tmp_path, no_plots):
    path = configs / f"{name}.yaml"
    config, folder = load_config(path)
    assert list(config.method_options.choices()) == []  # No "Note:" is printed.
    inputs = open_inputs(config, folder)
    assert [file.path for file in inputs.files if file.layout.absent] == []

    make_quick(path)
    summary = hh4b_coffea.run(path, tmp_path / "out", executor="iterative", quiet=True).summary
    assert summary["yields"]["fvt"] == pytest.approx(summary["yields"]["scaled"], rel=0.25)
    assert 0 < summary["limits"]["fvt"]["expected"][2] < math.inf
    assert not any(summary["repeated_events"].values())


def test_the_papers_config_means_the_papers_methods_and_is_the_one_that_we_measure():
    paper = load_config(ROOT / "configs" / "paper.yaml")[0]
    assert (paper.transport.radius, paper.transport.batches, paper.transport.reweight) == (0.4, 16, False)
    assert (paper.knn.radius, paper.knn.k, paper.knn.debias) == (2.75, 10, False)
    assert paper.network.architecture == "paper"
    measured = load_config(ROOT / "benchmarks" / "configs" / "paper.yaml")[0]
    assert measured.model_dump(exclude={"samples"}) == paper.model_dump(exclude={"samples"})
