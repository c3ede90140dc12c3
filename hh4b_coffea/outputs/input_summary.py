"""What the summary says of the inputs and the selection."""

from collections.abc import Iterator
from typing import Any

from hh4b_coffea.analysis.study import Study
from hh4b_coffea.config.roles import DATA_CATEGORIES
from hh4b_coffea.config.years import titled
from hh4b_coffea.sanity.inputs import sanity_warnings
from hh4b_coffea.sanity.systematics import yield_changes
from hh4b_coffea.selection.sample import Cutflow


def _counts(cutflows: dict[str, Cutflow]) -> dict[str, Any]:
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


def systematics_summary(study: Study) -> dict[str, Any]:
    """Each one's names in the fit, and its factors on the yields."""
    changes, parameters = list(yield_changes(study.samples, study.config)), study.search and study.search.parameters
    entries = {
        key: {
            "parameters": parameters[key] if parameters else [],
            "yields": [
                {"process": one.process, "year": one.year, "down": one.down, "up": one.up}
                for one in changes
                if one.systematic == key
            ],
        }
        for key in study.config.systematics
    }
    return {"systematics": entries} if entries else {}


def input_warnings(study: Study) -> Iterator[str]:
    for bad in study.skipped:
        yield f"A file was skipped, and its events are missing. {bad}"
    periods, blind = study.config.periods, study.config.blind
    yield from sanity_warnings(study.files, study.samples, study.config)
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
