"""Entries of ``Runs`` trees that are there more than once, as when jobs that split a file each copy its tree."""

import math
from collections import defaultdict
from typing import NamedTuple

from hh4b_coffea.ntuples.generated import Generated
from hh4b_coffea.selection.selected_file import SelectedFile
from hh4b_coffea.selection.weight_sums import WeightSums


class RepeatedJobs(NamedTuple):
    """What the further copies of such entries add to the sum of weights, and the files that hold any copy."""

    surplus: float
    files: list[SelectedFile]

    @classmethod
    def among(cls, files: list[SelectedFile]) -> "RepeatedJobs":
        """Those of one dataset's files. Entries that may be equal by chance do not count."""
        holders = _holders(files)
        seen = WeightSums.added([file.weights for file in files])
        # It is no chance if the events are just those that one copy counts, or if negative weights agree throughout.
        all_split = Generated.added(list(holders)).events == sum(file.source.entries for file in files)
        all_repeated = seen.has_negative and all(len(of_job) > 1 for of_job in holders.values())
        surpluses = []
        by_path: dict[str, SelectedFile] = {}
        for job, of_job in holders.items():
            if len(of_job) > 1 and (all_split or all_repeated or not _could_be_chance(job, seen)):
                surpluses.append(job.total * (len(of_job) - 1))
                by_path |= {file.source.path: file for file in of_job}
        return cls(math.fsum(surpluses), list(by_path.values()))

    @property
    def are_whole_copies(self) -> bool:
        """Whether the files hold the same events too.

        Where every weight is +w or −w, other events may have the same sum, but hardly the same cutflow.
        """
        if len(self.files) < 2:
            return False
        first, *others = self.files
        same_sums = all(math.isclose(file.weights.total, first.weights.total) for file in others)
        same_cutflows = bool(first.cutflow) and all(file.cutflow == first.cutflow for file in others)
        return same_sums and (same_cutflows or not first.weights.is_uniform)


def _holders(files: list[SelectedFile]) -> dict[Generated, list[SelectedFile]]:
    """For each entry whose sum is not 0, a file for each time that it occurs."""
    holders = defaultdict(list)
    for file in files:
        for job in file.source.generated or ():
            if job.total:
                holders[job].append(file)
    return holders


def _could_be_chance(job: Generated, seen: WeightSums) -> bool:
    """Whether another job may well have the same sums, as one of its size may where every weight is +w or −w."""
    if not (job.events and job.squares):
        return seen.is_uniform
    in_units_of_w = job.total / math.sqrt(job.squares / job.events)
    return abs(in_units_of_w - round(in_units_of_w)) < 1e-3
