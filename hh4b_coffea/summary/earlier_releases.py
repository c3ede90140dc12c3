"""The keys that summaries of earlier releases lack, and what stands in for each.

Nothing else knows of those releases: a reader sees today's types, with an empty list or NaN where nothing was stored.
Keys that even today's summary may lack have a default in their type, and are not listed here.
"""

from math import nan
from typing import Any

# For each place in a file, the keys to fill in there. A place is a path of keys, in which * is every entry.
_StandIns = dict[str, dict[str, Any]]

_OF_A_FIT: _StandIns = {
    "": {"channels": {}, "absorbed": None, "clipped": []},
    "channels/*": {"year": "", "further_signals": {}},
    "best_fit": {
        "error_down": nan,
        "error_up": nan,
        "significance": nan,
        "signed_significance": nan,
        "goodness_of_fit": {"chi2": nan, "dof": 0, "p": None},
        "backgrounds": {},
        "signal": [],
    },
}
_OF_THE_SUMMARY: _StandIns = {
    "training/*": {"epochs": []},
    "transport": {"reweighted": False},
    "transport/rounds/*": {"year": ""},
    "closure_by_k/*": {"is_own": False},
    "validation": {"left_out": [], "bend": None},
    "validation/methods/*": {"categories": {}, "variables": {}},
    "signals/*": {"signal_leak": None},
    "kappa_lambda": {
        "cross_section_is_mean": False,
        "coupling": "kappa_lambda",
        "production": "all",
        "noise": [],
        "trusted": [],
    },
    "kappa_lambda/leave_one_out/*": {"pull": nan, "couplings": {}, "trusted": None},
    **{f"fit/*/{place}": keys for place, keys in _OF_A_FIT.items()},
    **{f"signals/*/{place}": keys for place, keys in _OF_A_FIT.items()},
}
_OF_THE_CONFIG: _StandIns = {
    "": {"luminosity": None, "table": None, "style": {}, "plots": []},
    "selection": {"low_tags": 3, "sr_centre": [nan, nan], "cuts": {}},
    "knn": {"debias": False},
    "uncertainty": {"bias_prior": {"widths": []}, "near_sr_prior": {"step": nan}},
    "fit": {"toys": 0},
}
# Before this format, μ and its limits ignored the signal that the background model absorbs.
FIRST_FORMAT_WITH_ABSORPTION = 3


def _with_keys(content: Any, path: list[str], keys: dict[str, Any]) -> Any:
    """A copy of the ``content``, in which each object at the end of the ``path`` has all these ``keys``."""
    if content is None:
        return None
    if not path:
        return keys | content
    step, *rest = path
    if step == "*" and isinstance(content, list):
        return [_with_keys(entry, rest, keys) for entry in content]
    return {name: _with_keys(entry, rest, keys) if step in ("*", name) else entry for name, entry in content.items()}


def _completed(content: dict[str, Any], stand_ins: _StandIns) -> dict[str, Any]:
    for place, keys in stand_ins.items():
        path = [step for step in place.split("/") if step]
        content = _with_keys(content, path, keys)
    return content


def completed_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """A copy of the content of a summary.json, with every key that its types require."""
    return _completed(summary, _OF_THE_SUMMARY)


def completed_config(config: dict[str, Any]) -> dict[str, Any]:
    """A copy of a summary's ``config``, with every key that ``StoredSettings`` requires."""
    return _completed(config, _OF_THE_CONFIG)
