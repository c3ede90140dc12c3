"""A category in a b-tag score, which three-tag events seldom reach, on the showered data with ZZ and ZH added."""

import argparse
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
from bench import OUT, Keys, showered_config, table
from dibosons import CROSS_SECTIONS
from resonances import DATA, LUMINOSITIES, expected_events

import hh4b_coffea
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.toy.trees import write_trees

TITLES = ["model", "the category closes, p", "fitted μ", "expected limit", "signal leak"]


def third_score(event: Any) -> dict[str, ak.Array]:
    return {"third_btag": ak.sort(event.candidates.btag, ascending=False)[:, 2]}


def write_as_data(events: ak.Array, path: Path, rng: np.random.Generator) -> None:
    """Draw the events that the data would hold. Like real ones, they have no weights."""
    weight = events.weight.to_numpy()
    count = rng.poisson(weight.sum())
    positive = np.maximum(weight, 0)
    drawn = rng.choice(len(events), count, replace=False, p=positive / positive.sum())
    numbers = rng.integers(10**6, 10**9, count)
    branches = dict.fromkeys(("run", "luminosityBlock", "event"), numbers) | {"Jet": events.Jet[drawn]}
    write_trees(path, {"Events": branches})


def config_with_category(work: Path) -> Keys:
    """The unblinded search, whose config does not name the added processes."""
    categories = {"tight": {"third_btag": {"min": 0.9}}, "rest": {}}
    keys = {"blind": False, "plugins": {"variables": third_score}, "fit": {"categories": categories}}
    config = showered_config(DATA, "data", "ttbar", "signal", **keys)
    rng = np.random.default_rng(0)
    for name, cross_section in CROSS_SECTIONS.items():
        for year in LUMINOSITIES:
            write_as_data(expected_events(name, year, cross_section), work / f"{name}_{year}.root", rng)
    data = config["samples"]["data"]
    data["files"] = [data["files"], *(str(work / f"{name}_{{year}}.root") for name in CROSS_SECTIONS)]
    return config


def method_row(method: str, summary: Summary) -> list[str]:
    fit = summary.fit[method].best_fit
    assert summary.validation
    assert fit
    closes = summary.validation.methods[method].categories["tight"]
    return [
        NAMES[method],
        f"{closes.p:.2f}",
        f"{fit.mu:+.1f} ± {fit.error:.1f}",
        f"{summary.limits[method].median:.1f}",
        f"{summary.signal_leak[method]:.0%}",
    ]


def share_in_category(summary: Summary) -> float:
    """Of the four-tag events in the SR."""
    channels = summary.fit["fvt"].channels.values()
    inside = sum(sum(channel.data or []) for channel in channels if channel.category == "tight")
    return inside / sum(sum(channel.data or []) for channel in channels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=OUT / "tag_category", help="finished stages are kept here")
    work = parser.parse_args().work.absolute()
    work.mkdir(parents=True, exist_ok=True)
    summary = Summary.read(hh4b_coffea.run(config_with_category(work), work / "run", quiet=True).summary)
    print(table(TITLES, [method_row(method, summary) for method in summary.limits]))
    print(f"\nThe category holds {share_in_category(summary):.0%} of the SR's 4b events.")


if __name__ == "__main__":
    main()
