"""The selection inside your own coffea Runner: python processors/own_runner.py CONFIG SAMPLE TREE FILE...

With several years, give the files' own after the sample, as in data:2018.
"""

import sys
from typing import Any

from coffea import processor
from coffea.nanoevents import BaseSchema

from hh4b_coffea import SelectionProcessor


def select(config: str, sample: str, tree: str, *files: str) -> dict[str, Any]:
    # A fresh metadata cache, because the default one remembers the old length of a rewritten file.
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    sample, _, year = sample.partition(":")
    fileset = {sample: {"files": dict.fromkeys(files, tree), "metadata": {"year": year}}}
    return runner(fileset, SelectionProcessor(config))[sample]


if __name__ == "__main__":
    output = select(*sys.argv[1:])
    events = {name: column.value for name, column in output["events"].items()}
    print(output["cutflow"])
    print(f"SR yield: {events['weight'][events['region'] == 1].sum():.3f}")
