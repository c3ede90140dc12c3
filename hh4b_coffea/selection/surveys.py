"""The two questions for which a blind run must look at its hidden events. The answers stay in memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.ntuples.paths import Steps
from hh4b_coffea.selection.chunks import Survey, survey_entries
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


class Quota(NamedTuple):
    """So many ``entries`` that are not hidden, or so many ``shown`` events if that comes first."""

    entries: int
    shown: int


def _last_needed(surveys: Iterator[tuple[tuple[int, int], Survey]], quota: Quota, direction: int) -> int | None:
    """The entry that fills the quota, going forwards (1) or backwards (−1) through the spans. None if none does."""
    entries = shown = 0
    for span, survey in surveys:
        entries_so_far = entries + np.cumsum(~survey.hidden[::direction])
        shown_so_far = shown + np.cumsum(survey.shown[::direction])
        filled = (entries_so_far >= quota.entries) | (shown_so_far >= quota.shown)
        if filled.any():
            return int(np.arange(*span)[::direction][filled.argmax()])
        entries = entries_so_far[-1]
        shown = shown_so_far[-1]
    return None


def both_ends(file: InputFile, quota: Quota, config: SampleSettings, golden_json: GoldenJson | None) -> Steps:
    """The ranges that hold a quota of a file's first entries, and one of its last.

    They hold the same events wherever the hidden ones lie, which ranges at fixed places would not.
    """
    spans = file.chunks(quota.entries)
    with opened_branches(file) as branches:

        def last_needed(direction: int) -> int | None:
            surveys = ((span, survey_entries(file, branches, span, config, golden_json)) for span in spans[::direction])
            return _last_needed(surveys, quota, direction)

        end_of_head = last_needed(1)
        start_of_tail = last_needed(-1)
    if end_of_head is None or start_of_tail is None or start_of_tail <= end_of_head:
        return file.ranges
    head = [(start, min(stop, end_of_head + 1)) for start, stop in file.ranges if start <= end_of_head]
    tail = [(max(start, start_of_tail), stop) for start, stop in file.ranges if stop > start_of_tail]
    return (*head, *tail)
