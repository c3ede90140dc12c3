"""What the selection met in the files and dealt with, which an analyst should still hear of."""

from collections import Counter
from collections.abc import Iterator

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.selection.events import Oddities, SelectedFile


def _repeats(name: str, files: list[SelectedFile], treatment: str) -> Iterator[str]:
    count = sum(file.repeats.copies for file in files)
    differing = sum(file.repeats.differing for file in files)
    if not (count or any(file.repeats.more for file in files)):
        return
    worst = max(files, key=lambda file: (file.repeats.copies, file.repeats.more)).source.path
    events = f"{count} events"
    if any(file.repeats.more for file in files):
        events = f"More than {events}" if count else "Some events"
    fate = {
        "drop": "They were dropped, so each event counts once. Set repeated_events: keep to count them all.",
        "keep": "They count twice, as repeated_events: keep asks.",
    }[treatment]
    doubt = (
        f" {differing} of them share only the run, block and event number with the first copy; if those are distinct "
        "events, set input.branches.event_id: [] to compare contents."
    )
    yield (
        f"{events} of {name} are repeats of events that the data already holds, most of them in {worst}. {fate}"
        + (doubt if differing else "")
    )


def _odd_values(name: str, files: list[SelectedFile]) -> Iterator[str]:
    oddities = Oddities.added([file.oddities for file in files])
    if oddities.nan_scores or oddities.more_nan_scores:
        jets = f"{oddities.nan_scores} selected jet(s)"
        if oddities.more_nan_scores:
            jets = f"More than {jets}" if oddities.nan_scores else "Some selected jets"
        yield f"{jets} of {name} have a b-tag score of NaN, or none, and count as untagged."
    if oddities.undecided:
        counts = ", ".join(f"{count or 'some'} in {branch}" for branch, count in sorted(oddities.undecided.items()))
        yield f"Triggers or flags of {name} have values that are neither 0 nor 1, which count as false: {counts}."


def _absent_branches(name: str, files: list[SelectedFile], config: SampleSettings) -> Iterator[str]:
    layouts = [file.source.layout for file in files if file.source.layout]
    for branch, count in Counter(branch for layout in layouts for branch in layout.absent).items():
        lack = f"{count} of the {len(layouts)} file(s) of {name} have no"
        if branch in config.selection.jet_regression:
            yield (
                f"{lack} {branch}, so the jet regression of the preset {config.selection.preset} is NOT applied, "
                "though its regions are placed for regressed jets. Set selection.jet_regression to your branch, or []."
            )
        else:
            yield f"{lack} trigger {branch}, which counts as not fired there."


def reading_warnings(files: list[SelectedFile], config: SampleSettings) -> Iterator[str]:
    for name in config.sample_names:
        own = [file for file in files if file.source.sample == name]
        yield from _repeats(name, own, config.repeated_events)
        yield from _odd_values(name, own)
        yield from _absent_branches(name, own, config)
