"""Your own histogram of the background, from the friend trees: python processors/friend_histogram.py RESULTS"""

import sys
from typing import Any

import awkward as ak
import hist
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

import hh4b_coffea

# By the inputs' format: their tree, and the branch of the jets' pT.
LAYOUTS = {"nanoaod": ("Events", "Jet_pt"), "hh4bsim": ("Tree", "jetPt")}


class LeadingJet(processor.ProcessorABC):
    """The predicted leading-jet pT in the SR. ``friends`` maps each input file to its friend."""

    def __init__(self, friends: dict[str, str], jet_pt: str, method: str = "ot_fvt") -> None:
        self.friends = friends
        self.jet_pt = jet_pt
        self.branch = f"w_{method}"

    def process(self, events: Any) -> dict[str, hist.Hist]:
        chunk = {"entry_start": events.metadata["entrystart"], "entry_stop": events.metadata["entrystop"]}
        with uproot.open({self.friends[events.metadata["filename"]]: None}) as file:
            friend = file["weights"].arrays(["region", self.branch], **chunk)
        in_sr = friend["region"] == 1
        histogram = hist.Hist.new.Regular(12, 40, 340, name="pt", label="Leading jet pT [GeV]").Weight()
        return {"pt": histogram.fill(ak.max(events[self.jet_pt][in_sr], axis=1), weight=friend[self.branch][in_sr])}

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


if __name__ == "__main__":
    result = hh4b_coffea.load(sys.argv[1])
    weight_files = result.summary["weight_files"]
    sample = "data" if "data" in weight_files else "three_tag"
    friends = {file: str(result.path / path) for file, path in weight_files[sample].items()}
    tree, jet_pt = LAYOUTS[result.summary["formats"][sample][0]]
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={})
    histogram = runner({sample: list(friends)}, LeadingJet(friends, jet_pt), treename=tree)["pt"]
    print(histogram.values().round(1))
    print(f"SR yield: {histogram.sum(flow=True).value:.3f}")
