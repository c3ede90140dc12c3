import gc

import pytest
from hypothesis import settings

import hh4b_coffea
from hh4b_coffea.outputs import writing
from tests.support.ntuples import QUICK, hh4bsim, toy_events, write_tree

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def events():
    sizes = {"three_tag": 2500, "four_tag": 1200, "signal": 800, "truth": 1500}
    kinds = {"truth": "four_tag"}
    return {name: toy_events(kinds.get(name, name), size, seed) for seed, (name, size) in enumerate(sizes.items())}


@pytest.fixture(scope="session")
def files(events, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    return {name: write_tree(folder / f"{name}.root", hh4bsim(*sample), "Tree") for name, sample in events.items()}


@pytest.fixture(scope="session")
def pair(files):
    return {name: {"files": [files[name]]} for name in ("three_tag", "four_tag")}


@pytest.fixture(scope="session")
def full_config(files, pair):
    others = {"signal": {"files": [files["signal"]], "scale": 0.02}, "truth": {"files": [files["truth"]], "scale": 0.8}}
    fit = {"bins": 5, "min_effective_events": 15}
    return QUICK | {"samples": pair | others, "uncertainty": {"replicas": 3}, "closure": True, "fit": fit}


@pytest.fixture(scope="session")
def full(full_config, tmp_path_factory):
    """One run with every stage and every plot."""
    return hh4b_coffea.run(full_config, tmp_path_factory.mktemp("full") / "out", executor="iterative", quiet=True)


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr(writing, "to_draw", lambda plots, patterns: [])


@pytest.fixture
def run(tmp_path, no_plots):
    def run(samples, out="out", executor="iterative", workers=None, scheduler=None, **config):
        where = {"executor": executor, "workers": workers, "scheduler": scheduler}
        return hh4b_coffea.run(QUICK | {"samples": samples} | config, tmp_path / out, quiet=True, **where)

    return run


def pytest_collection_finish():
    """The garbage collector would spend a tenth of the tests' time on the imported libraries' objects."""
    gc.freeze()
    gc.set_threshold(10_000)


def pytest_collection_modifyitems(items):
    """Whatever uses one of these fixtures makes a whole run."""
    for item in items:
        if {"run", "full"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
