"""A stored FvT model applied to new three-tag files: python processors/apply_fvt.py RESULTS TREE FILE..."""

import sys
from typing import Any

import hist
from coffea import processor
from coffea.nanoevents import BaseSchema

import hh4b_coffea


class Reweighted(processor.ProcessorABC):
    """m_HH of the predicted four-tag background, selected as in the stored run."""

    def __init__(self, result: hh4b_coffea.Result) -> None:
        self.selection = hh4b_coffea.SelectionProcessor(result.summary["config"])
        self.fvt = hh4b_coffea.StoredClassifier(result.path / "models" / "fvt.npz")

    def process(self, events: Any) -> dict[str, hist.Hist]:
        histogram = hist.Hist.new.Regular(15, 250, 1000, name="m_hh").Weight()
        for output in self.selection.process(events).values():
            selected = {name: column.value for name, column in output["events"].items()}
            in_sr = selected["region"] == 1
            score = self.fvt.score(selected["jets"][in_sr])
            histogram.fill(selected["m_hh"][in_sr], weight=selected["weight"][in_sr] * score / (1 - score))
        return {"m_hh": histogram}

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


if __name__ == "__main__":
    results, tree, *files = sys.argv[1:]
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    histogram = runner({"three_tag": files}, Reweighted(hh4b_coffea.load(results)), treename=tree)["m_hh"]
    print(histogram.values().round(1))
    print(f"SR yield: {histogram.sum(flow=True).value:.3f}")
