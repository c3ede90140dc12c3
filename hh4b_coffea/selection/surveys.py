"""The two questions for which a blind run must look at its hidden events. The answers stay in memory."""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.ntuples.paths import Steps
from hh4b_coffea.selection.chunks import survey_entries
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.work.tasks import Pool


class _FileToSurvey(NamedTuple):
    file: InputFile
    golden_json: GoldenJson | None


def _fingerprints_of(config: SampleSettings, task: _FileToSurvey) -> Fingerprints:
    file = task.file
    try:
        with opened_branches(file) as branches:
            spans = file.chunks(config.chunk_size)
            surveys = [survey_entries(file, branches, span, config, task.golden_json) for span in spans]
    except UserError as error:
        raise UserError(f"{titled(file.sample, config.year_names[file.year])}: {file.path} {error}") from None
    return Fingerprints.joined([survey.fingerprints for survey in surveys])


def every_fingerprint(
    config: SampleSettings, golden_jsons: list[GoldenJson | None], pool: Pool, files: list[InputFile]
) -> list[Fingerprints]:
    """Each file's fingerprints, as an unblinded run has them."""
    tasks = [_FileToSurvey(file, golden_jsons[file.year]) for file in files]
    return list(pool.map(_fingerprints_of, config, tasks))


def both_ends(file: InputFile, count: int, config: SampleSettings, golden_json: GoldenJson | None) -> Steps:
    """The ranges that hold the first and the last ``count`` entries of a file that are not hidden.

    They hold the same events wherever the hidden ones lie, which ranges at fixed places would not.
    """
    with opened_branches(file) as branches:

        def last_needed(direction: int) -> int | None:
            """The entry that completes the count, going forwards (1) or backwards (−1). None if there are too few."""
            missing = count
            for span in file.chunks(count)[::direction]:
                hidden = survey_entries(file, branches, span, config, golden_json).hidden
                visible = np.arange(*span)[~hidden][::direction]
                if len(visible) >= missing:
                    return int(visible[missing - 1])
                missing -= len(visible)
            return None

        end_of_head = last_needed(1)
        start_of_tail = last_needed(-1)
    if end_of_head is None or start_of_tail is None or start_of_tail <= end_of_head:
        return file.ranges
    head = [(start, min(stop, end_of_head + 1)) for start, stop in file.ranges if start <= end_of_head]
    tail = [(max(start, start_of_tail), stop) for start, stop in file.ranges if stop > start_of_tail]
    return (*head, *tail)
