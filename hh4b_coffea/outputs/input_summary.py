"""What the summary says of the inputs and the selection."""

from collections.abc import Iterator
from typing import Any

from hh4b_coffea.config.roles import DATA_CATEGORIES
from hh4b_coffea.config.years import PartName, Period, titled
from hh4b_coffea.ntuples.formats import GENERATOR_WEIGHTS
from hh4b_coffea.ntuples.inputs import InputFile
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.selection.notices import reading_warnings
from hh4b_coffea.selection.sample import Cutflow
from hh4b_coffea.study import Study


def _counts(cutflows: dict[str, Cutflow]) -> dict[str, Any]:
    """Nothing counts the sideband or the plane: with the entries read, that could give a blinded SR away."""
    events = {name: {step: cutflow[step] for step in ("read", "SR", "CR")} for name, cutflow in cutflows.items()}
    return {"events": events, "cutflow": cutflows}


def input_summary(study: Study) -> dict[str, Any]:
    files, config = [file.source for file in study.files], study.config
    by_sample = {name: [file for file in study.files if file.source.sample == name] for name in config.sample_names}
    return _counts({name: sample.cutflow for name, sample in study.samples.items()}) | {
        "years": {
            name: {"luminosity": year.luminosity}
            | _counts({category: sample.year_cutflows[number] for category, sample in study.samples.items()})
            for number, (name, year) in enumerate(config.years.items())
        },
        "formats": {
            name: sorted({file.layout.format for file in files if file.sample == name and file.layout})
            for name in config.sample_names
        },
        "skipped_files": [{key: value for key, value in vars(bad).items() if value} for bad in study.skipped],
        "negative_weights": {name: study.samples[name].negative_weights for name in DATA_CATEGORIES},
        "repeated_events": {
            name: sum(file.repeats.copies for file in own)
            for name, own in by_sample.items()
            if name in config.names_of("data")
        },
        "nan_scores": {name: sum(file.oddities.nan_scores for file in own) for name, own in by_sample.items()},
    }


def _weight_warnings(name: PartName, period: Period, files: list[InputFile]) -> Iterator[str]:
    sample, role, title = period.datasets[name], period.roles[name.sample], titled(name.sample, period.name, name.part)
    layouts = [file.layout for file in files if file.layout]
    if len({bool(layout.weights) for layout in layouts}) > 1:
        yield f"Some files of {title} have a weight branch and some have none; those count with weight 1."
    generator = [not GENERATOR_WEIGHTS.isdisjoint(layout.weights) for layout in layouts]
    if any(generator) and not sample.cross_section and sample.scale == 1 and role.is_process:
        lost = (
            "its yield, and so the multijet background, has"
            if role.kind == "background"
            else "its signal strength μ has"
        )
        yield f"{title} is weighted by raw genWeight, so {lost} no meaning. Set {role.key_of(name.part)}.cross_section."
    if sample.cross_section and not sample.sum_of_weights and not all(generator):
        yield f"{title} is divided by the sum of genWeight in its Runs trees, but genWeight is not among its weights."


def _shared_sum_warnings(periods: list[Period]) -> Iterator[str]:
    for name in periods[0].datasets:
        sums = [one.datasets[name].sum_of_weights for one in periods if name in one.datasets]
        if any(total and sums.count(total) > 1 for total in sums):
            title = titled(name.sample, "", name.part)
            yield f"{title} has the same sum_of_weights in several years. It must be the sum of one year's files."


def _overlap_warnings(sources: list[InputFile], blind: bool) -> Iterator[str]:
    data = {(identity(file.path), file.tree, file.steps) for file in sources if "four_tag" in file.role.categories}
    for file in (file for file in sources if (identity(file.path), file.tree, file.steps) in data):
        if blind and file.role.simulated:
            yield f"{file.path} is both four-tag data and {file.sample}. As {file.sample}, its SR is not blinded."
        untagged = file.layout and not file.layout.tag_flags and "btag" not in file.layout.jets
        if file.sample == "three_tag" and untagged:
            yield f"{file.path} is in both three_tag and four_tag, and has no tags: each of its events counts as both."


def input_warnings(study: Study) -> Iterator[str]:
    for bad in study.skipped:
        yield f"A file was skipped, and its events are missing. {bad}"
    sources, periods, blind = [file.source for file in study.files], study.config.periods, study.config.blind
    for year, period in enumerate(periods):
        for dataset in period.datasets:
            own = [file for file in sources if (file.sample, file.part, file.year) == (*dataset, year)]
            yield from _weight_warnings(dataset, period, own)
    yield from reading_warnings(study.files, study.config)
    yield from _shared_sum_warnings(periods)
    yield from _overlap_warnings(sources, blind)
    needed = [category for role in study.config.roles.values() for category in role.exported]
    for name, sample in study.samples.items():
        if sample.negative_weights:
            yield f"{sample.negative_weights} {name} events had negative weights: those are now 0, and the rest less."
        if sample.unusable:
            count = "Some" if blind and name == "four_tag" else sample.unusable
            flaw = "a negative weight, or a value" if name in DATA_CATEGORIES else "a value"
            yield f"{count} {name} events outside the SR and the CR have {flaw} that is not finite, and get no weight."
        for year, period in enumerate(periods):
            if name in needed and not (sample.year == year).any():
                yield f"No {titled(name + ' event', period.name)} was selected: see the cutflow."
