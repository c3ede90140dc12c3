"""What the summary and the warnings say of the inputs and the selection."""

from collections.abc import Iterator

from hh4b_coffea.analysis.study import Study
from hh4b_coffea.config.roles import DATA_CATEGORIES
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.years import titled
from hh4b_coffea.ntuples.inputs import BadFile
from hh4b_coffea.outputs.model_summary import sr_yields
from hh4b_coffea.sanity.inputs import sanity_warnings
from hh4b_coffea.sanity.systematics import yield_changes
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.selected_file import SelectedFile
from hh4b_coffea.summary.inputs import (
    Cutflows,
    EventCounts,
    InputSummary,
    SkippedFileEntry,
    SystematicEntry,
    YearEntry,
    YieldChangeEntry,
)


def _event_counts(cutflows: Cutflows) -> dict[str, EventCounts]:
    return {
        category: EventCounts(read=cutflow["read"], SR=cutflow["SR"], CR=cutflow["CR"])
        for category, cutflow in cutflows.items()
    }


def _years(study: Study) -> dict[str, YearEntry]:
    years = {}
    for number, (name, year) in enumerate(study.config.years.items()):
        cutflows = {category: sample.year_cutflows[number] for category, sample in study.samples.items()}
        years[name] = YearEntry(
            luminosity=year.luminosity,
            events=_event_counts(cutflows),
            cutflow=cutflows,
            label=study.config.year_labels[number],
            yields=sr_yields(study, number),
        )
    return years


def _formats(files: list[SelectedFile]) -> list[str]:
    """Those of these files. One that is empty has none."""
    return sorted({file.source.layout.format for file in files if file.source.layout})


def _skipped_file(file: BadFile) -> SkippedFileEntry:
    return SkippedFileEntry(**{key: value for key, value in vars(file).items() if value})


def _systematics(study: Study) -> dict[str, SystematicEntry]:
    changes = yield_changes(study.samples, study.config, study.models.weights.get(study.templates.recommended))
    parameters = study.search.parameters if study.search else {}
    return {
        name: SystematicEntry(
            parameters=parameters[name] if parameters else [],
            yields=[YieldChangeEntry.of(change) for change in changes[name]],
            categories=systematic.categories or [],
        )
        for name, systematic in study.config.systematics.items()
    }


def input_summary(study: Study) -> InputSummary:
    """What was read and selected, and what the systematics do to it."""
    config = study.config
    cutflows = {category: sample.cutflow for category, sample in study.samples.items()}
    by_sample = {name: [file for file in study.files if file.source.sample == name] for name in config.sample_names}
    of_data = {name: files for name, files in by_sample.items() if name in config.names_of("data")}
    summary = InputSummary(
        events=_event_counts(cutflows),
        cutflow=cutflows,
        years=_years(study),
        formats={name: _formats(files) for name, files in by_sample.items()},
        skipped_files=[_skipped_file(file) for file in study.skipped],
        negative_weights={category: study.samples[category].negative_weights for category in DATA_CATEGORIES},
        repeated_events={name: sum(file.repeats.copies for file in files) for name, files in of_data.items()},
        nan_scores={name: sum(file.oddities.nan_scores for file in files) for name, files in by_sample.items()},
    )
    if config.systematics:
        summary.systematics = _systematics(study)
    return summary


def _odd_events(category: str, sample: Sample, config: Config) -> Iterator[str]:
    if sample.negative_weights:
        yield f"{sample.negative_weights} {category} events had negative weights: those are now 0, and the rest less."
    if sample.unusable:
        count = "Some" if config.blind and category == "four_tag" else sample.unusable
        flaw = "a negative weight, or a value" if category in DATA_CATEGORIES else "a value"
        yield f"{count} {category} events outside the SR and the CR have {flaw} that is not finite, and get no weight."


def _empty_years(category: str, sample: Sample, config: Config) -> Iterator[str]:
    for year, period in enumerate(config.periods):
        is_given = any(category in period.roles[name].categories for name in period.samples)
        if is_given and not (sample.year == year).any():
            yield f"No {titled(category + ' event', period.name)} was selected: see the cutflow."


def input_warnings(study: Study) -> Iterator[str]:
    """Where files or events are missing, or look wrong."""
    config = study.config
    for file in study.skipped:
        yield f"A file was skipped, and its events are missing. {file}"
    yield from sanity_warnings(study.files, study.samples, config)
    needed = [category for role in config.roles.values() for category in role.exported]
    for category, sample in study.samples.items():
        yield from _odd_events(category, sample, config)
        if category in needed:
            yield from _empty_years(category, sample, config)
