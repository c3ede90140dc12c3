"""What follows from a config's keys is worked out once, and is never that of other keys."""

import copy
import inspect
import pickle

import pytest

from hh4b_coffea.config import sample_settings as events
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.work.keys import digest

PROPERTIES = [name for name, _ in inspect.getmembers(Config, lambda member: isinstance(member, property))]
PROPERTIES = [name for name in PROPERTIES if not name.startswith(("_", "model_"))]
KEYS = {
    "samples": {"data": "data_{year}.root", "signal": "hh_{year}.root"},
    "signals": {"x700": {"files": "x_{year}.root", "mass": 700}},
    "years": {2017: {"luminosity": 41.5}, 2018: {"luminosity": 59.8}},
    "svb": {"variables": ["MET_pt"]},
}
OTHER_KEYS = {
    "samples": {"three_tag": "3b.root", "four_tag": "4b.root"},
    "signals": {"zz": "zz.root", "zh": "zh.root"},
    "selection": {"preset": "cms_zz_zh"},
    "histograms": {"ht": {"bins": 3}},
    "plugins": {"variables": "json:loads"},
    "network": {"variables": ["ht"]},
    "methods": ["ot_knn"],
    "seed": 5,
}


def loaded(keys=KEYS):
    return load_config(keys)[0]


def resolved(config):
    return {name: getattr(config, name) for name in PROPERTIES}


def test_each_year_is_resolved_once(monkeypatch):
    config = loaded().model_copy()
    years = []
    resolve = events.resolve
    monkeypatch.setattr(events, "resolve", lambda common, year, name: years.append(name) or resolve(common, year, name))
    first = resolved(config)
    again = resolved(config)
    assert years == ["2017", "2018"]
    for name in ("periods", "roles", "signal_samples", "score_names", "used_variables", "method_settings"):
        assert again[name] is first[name]


@pytest.mark.parametrize("deep", [False, True])
def test_a_copy_follows_its_own_keys(deep):
    config = loaded()
    other = loaded(OTHER_KEYS)
    before = resolved(config)
    changed = config.model_copy(update=dict(other), deep=deep)
    assert resolved(changed) == resolved(other) != before
    assert resolved(config) == before


def test_what_is_resolved_shows_nowhere():
    views = (dict, repr, digest, pickle.dumps, Config.model_dump, Config.model_dump_json)
    config = loaded().model_copy()
    untouched = config.model_copy()
    before = [view(config) for view in views]
    values = resolved(config)
    assert [view(config) for view in views] == before
    assert config == untouched
    for twin in (pickle.loads(pickle.dumps(config)), copy.copy(config), copy.deepcopy(config)):
        assert twin == config
        assert resolved(twin) == values
