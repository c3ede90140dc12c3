"""The selection inside your own coffea Runner: python processors/own_runner.py CONFIG SAMPLE TREE FILE..."""

import sys
from typing import Any

from coffea import processor
from coffea.nanoevents import BaseSchema

from hh4b_coffea import SelectionProcessor


def select(config: str, sample: str, tree: str, *files: str) -> dict[str, Any]:
    # A fresh metadata cache, because the default one remembers the old length of a rewritten file.
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    return runner({sample: list(files)}, SelectionProcessor(config), treename=tree)[sample]


if __name__ == "__main__":
    output = select(*sys.argv[1:])
    events = {name: column.value for name, column in output["events"].items()}
    print(output["cutflow"])
    print(f"SR yield: {events['weight'][events['region'] == 1].sum():.3f}")
