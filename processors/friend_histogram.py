"""Your own histogram of the background, from the friend trees: python processors/friend_histogram.py RESULTS"""

import sys
from typing import Any

import awkward as ak
import hist
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

import hh4b_coffea


class LeadingJet(processor.ProcessorABC):
    """The predicted leading-jet pT in the SR, for inputs in the hh4bsim layout."""

    def __init__(self, friends: dict[str, str], method: str = "ot_fvt") -> None:
        self.friends, self.branch = friends, f"w_{method}"

    def process(self, events: Any) -> dict[str, hist.Hist]:
        chunk = {"entry_start": events.metadata["entrystart"], "entry_stop": events.metadata["entrystop"]}
        with uproot.open({self.friends[events.metadata["filename"]]: None}) as file:
            friend = file["weights"].arrays(["region", self.branch], **chunk)
        in_sr = friend["region"] == 1
        histogram = hist.Hist.new.Regular(12, 40, 340, name="pt", label="Leading jet pT [GeV]").Weight()
        return {"pt": histogram.fill(ak.max(events["jetPt"][in_sr], axis=1), weight=friend[self.branch][in_sr])}

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


if __name__ == "__main__":
    result = hh4b_coffea.load(sys.argv[1])
    friends = {file: str(result.path / path) for file, path in result.summary["weight_files"]["three_tag"].items()}
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    histogram = runner({"three_tag": list(friends)}, LeadingJet(friends), treename="Tree")["pt"]
    print(histogram.values().round(1))
    print(f"SR yield: {histogram.sum(flow=True).value:.3f}")
