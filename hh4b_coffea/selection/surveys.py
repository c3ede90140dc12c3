"""The two questions for which a blind run must look at its hidden events. The answers stay in memory.

Is a shown event a copy of a hidden one (``every_fingerprint``)? And which entries can ``hh4b check`` try, so that its
counts do not depend on where the hidden ones lie (``both_ends``)?
"""

from typing import NamedTuple

import numpy as np

from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import titled
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Catalogue
from hh4b_coffea.ntuples.golden import GoldenJson
from hh4b_coffea.ntuples.opening import InputFile, opened_branches
from hh4b_coffea.ntuples.paths import Steps
from hh4b_coffea.ntuples.plugin_columns import naming_the_plugin
from hh4b_coffea.selection.blinding import hidden_events
from hh4b_coffea.selection.chunks import Span, chunk_of
from hh4b_coffea.selection.filters import Filtered
from hh4b_coffea.selection.fingerprints import Fingerprints
from hh4b_coffea.selection.tagging import count_jets
from hh4b_coffea.work.tasks import Pool

_FORWARDS = 1
_BACKWARDS = -1


class _Survey(NamedTuple):
    """Which entries of a chunk are ``hidden``, and fingerprints that include those. It is never stored."""

    hidden: BoolArray
    fingerprints: Fingerprints


def _survey(
    file: InputFile, stored: Catalogue, span: Span, config: SampleSettings, golden_json: GoldenJson | None
) -> _Survey:
    chunk = chunk_of(file, stored, span, config)
    with naming_the_plugin(config.plugins.columns, chunk.source):
        filtered = Filtered.of(chunk, golden_json)
        all_jets = chunk.jets(filtered.wanted)
        counted = count_jets(chunk, all_jets, filtered, file.role, config.selection)
        hidden = hidden_events(chunk, counted, config.selection)
        weight = chunk.weights(filtered.wanted, checked=~hidden)
    return _Survey(hidden, Fingerprints.of(chunk, all_jets, weight, counted))


class _FileToSurvey(NamedTuple):
    file: InputFile
    golden_json: GoldenJson | None


def every_fingerprint(
    config: SampleSettings, golden_jsons: list[GoldenJson | None], pool: Pool, files: list[InputFile]
) -> list[Fingerprints]:
    """Each file's fingerprints, as an unblinded run has them. ``golden_jsons`` are by year."""
    tasks = [_FileToSurvey(file, golden_jsons[file.year]) for file in files]
    return list(pool.map(_fingerprints_of, config, tasks))


def _fingerprints_of(config: SampleSettings, task: _FileToSurvey) -> Fingerprints:
    file, golden_json = task
    try:
        with opened_branches(file) as stored:
            surveys = [_survey(file, stored, span, config, golden_json) for span in file.chunks(config.chunk_size)]
    except UserError as error:
        raise UserError(f"{titled(file.sample, config.year_names[file.year])}: {file.path} {error}") from None
    return Fingerprints.joined([survey.fingerprints for survey in surveys])


def both_ends(file: InputFile, count: int, config: SampleSettings, golden_json: GoldenJson | None) -> Steps:
    """The ranges that hold the first and the last ``count`` entries of a file that are not hidden.

    They hold the same events wherever the hidden ones lie, which ranges at fixed places would not.
    """
    with opened_branches(file) as stored:

        def last_needed(direction: int) -> int | None:
            """The entry that completes the count, from one end of the file. None if there are too few."""
            missing = count
            for span in file.chunks(count)[::direction]:
                hidden = _survey(file, stored, span, config, golden_json).hidden
                visible = np.arange(*span)[~hidden][::direction]
                if len(visible) >= missing:
                    return int(visible[missing - 1])
                missing -= len(visible)
            return None

        end_of_head = last_needed(_FORWARDS)
        start_of_tail = last_needed(_BACKWARDS)
    if end_of_head is None or start_of_tail is None or start_of_tail <= end_of_head:
        return file.ranges
    head = [(start, min(stop, end_of_head + 1)) for start, stop in file.ranges if start <= end_of_head]
    tail = [(max(start, start_of_tail), stop) for start, stop in file.ranges if stop > start_of_tail]
    return (*head, *tail)
