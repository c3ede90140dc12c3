"""What the selection met in the files and dealt with, which an analyst should still hear of."""

from collections import Counter
from collections.abc import Iterator

from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.selection.selected_file import Oddities, SelectedFile

_FATE_OF_REPEATS = {
    "drop": "They were dropped, so each event counts once. Set repeated_events: keep to count them all.",
    "keep": "They count twice, as repeated_events: keep asks.",
}


def reading_warnings(files: list[SelectedFile], config: SampleSettings) -> Iterator[str]:
    """For each sample, the warnings about repeated events, odd values and absent branches."""
    for sample in config.sample_names:
        of_sample = [file for file in files if file.source.sample == sample]
        yield from _repeats(sample, of_sample, config.repeated_events)
        yield from _odd_values(sample, of_sample)
        yield from _absent_branches(sample, of_sample, config)


def _repeats(sample: str, files: list[SelectedFile], treatment: str) -> Iterator[str]:
    count = sum(file.repeats.copies for file in files)
    has_uncounted = any(file.repeats.more for file in files)
    if not (count or has_uncounted):
        return
    events = f"{count} events"
    if has_uncounted:
        events = f"More than {events}" if count else "Some events"
    worst = max(files, key=lambda file: (file.repeats.copies, file.repeats.more))
    warning = (
        f"{events} of {sample} are repeats of events that the data already holds, most of them in "
        f"{worst.source.path}. {_FATE_OF_REPEATS[treatment]}"
    )
    differing = sum(file.repeats.differing for file in files)
    if differing:
        warning += (
            f" {differing} of them share only the run, block and event number with the first copy; if those are "
            "distinct events, set input.branches.event_id: [] to compare contents."
        )
    yield warning


def _odd_values(sample: str, files: list[SelectedFile]) -> Iterator[str]:
    oddities = Oddities.added([file.oddities for file in files])
    if oddities.nan_scores or oddities.more_nan_scores:
        jets = f"{oddities.nan_scores} selected jet(s)"
        if oddities.more_nan_scores:
            jets = f"More than {jets}" if oddities.nan_scores else "Some selected jets"
        yield f"{jets} of {sample} have a b-tag score of NaN, or none, and count as untagged."
    if oddities.undecided:
        counts = ", ".join(f"{count or 'some'} in {branch}" for branch, count in sorted(oddities.undecided.items()))
        yield f"Triggers or flags of {sample} have values that are neither 0 nor 1, which count as false: {counts}."


def _absent_branches(sample: str, files: list[SelectedFile], config: SampleSettings) -> Iterator[str]:
    layouts = [file.source.layout for file in files if file.source.layout]
    files_without = Counter(branch for layout in layouts for branch in layout.absent)
    for branch, count in files_without.items():
        lack = f"{count} of the {len(layouts)} file(s) of {sample} have no"
        if branch in config.selection.jet_regression:
            yield (
                f"{lack} {branch}, so the jet regression of the preset {config.selection.preset} is NOT applied, "
                "though its regions are placed for regressed jets. Set selection.jet_regression to your branch, or []."
            )
        else:
            yield f"{lack} trigger {branch}, which counts as not fired there."
