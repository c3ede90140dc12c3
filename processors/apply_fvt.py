"""A run's stored FvT model, applied inside your own coffea Runner: python processors/apply_fvt.py RESULTS TREE FILE...

With several years, each file's name must hold its year. To get friend trees instead, use ``hh4b apply``.
"""

import sys
from pathlib import Path

import hist
from coffea import processor
from coffea.nanoevents import BaseSchema

import hh4b_coffea
from hh4b_coffea.background import Events


def year_of(file: str, years: list[str]) -> str:
    named = [year for year in years if year in Path(file).name]
    if len(named) != 1:
        sys.exit(f"The name of {file} must hold one of the run's years: {', '.join(years)}")
    return named[0]


def three_tag_events(config: dict, tree: str, file: str) -> Events:
    """Those of a file's SR, selected as in the stored run."""
    year = year_of(file, list(config["years"])) if config["years"] else ""
    sample = "data" if config["samples"]["data"] else "three_tag"
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    fileset = {sample: {"files": {file: tree}, "metadata": {"year": year}}}
    output = runner(fileset, hh4b_coffea.SelectionProcessor(config))[sample]

    columns = {name: column.value for name, column in output["events"].items()}
    wanted = (columns["region"] == 1) & (columns["tags"] == 3)
    columns = {name: values[wanted] for name, values in columns.items()}
    return Events(columns.pop("jets"), columns.pop("weight"), columns.pop("others"), year, values=columns)


if __name__ == "__main__":
    results, tree, *files = sys.argv[1:]
    result = hh4b_coffea.load(results)
    model = result.model
    histogram = hist.Hist.new.Regular(15, 250, 1000, name="m_hh").Weight()
    for file in files:
        events = three_tag_events(result.summary["config"], tree, file)
        histogram.fill(events.values["m_hh"], weight=model.predict(events)["fvt"].target)
    print(histogram.values().round(1))
    print(f"SR yield: {histogram.sum(flow=True).value:.3f}")
