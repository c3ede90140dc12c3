"""What the summary says of the inputs and the selection."""

from collections.abc import Iterator
from typing import Any

from hh4b_coffea.ntuples.files import identity
from hh4b_coffea.study import Study


def input_summary(study: Study) -> dict[str, Any]:
    files = [file.source for file in study.files]
    return {
        "events": {name: {key: s.cutflow[key] for key in ("read", "SR", "CR")} for name, s in study.samples.items()},
        "cutflow": {name: sample.cutflow for name, sample in study.samples.items()},
        "formats": {
            name: sorted({file.layout.format for file in files if file.sample == name and file.layout})
            for name in study.config.samples.given()
        },
        "skipped_files": [vars(bad) for bad in study.skipped],
        "negative_weights": {name: study.samples[name].negative_weights for name in ("three_tag", "four_tag")},
    }


def input_warnings(study: Study) -> Iterator[str]:
    for bad in study.skipped:
        yield f"A file was skipped, and its events are missing. {bad}"
    sources = [file.source for file in study.files]
    for name in study.config.samples.given():
        if len({bool(file.layout.weights) for file in sources if file.sample == name and file.layout}) > 1:
            yield f"Some files of {name} have a weight branch and some have none; those count with weight 1."
    data = {identity(file.path) for file in sources if file.sample in ("four_tag", "data")}
    for file in sources:
        if study.config.blind and file.sample in ("signal", "truth") and identity(file.path) in data:
            yield f"{file.path} is both four-tag data and {file.sample}. As {file.sample}, its SR is not blinded."
        untagged = file.layout and not file.layout.tag_flags and "btag" not in file.layout.jets
        if file.sample == "three_tag" and untagged and identity(file.path) in data:
            yield f"{file.path} is in both three_tag and four_tag, and has no tags: each of its events counts as both."
    for name, sample in study.samples.items():
        if sample.negative_weights:
            yield f"{sample.negative_weights} {name} events had negative weights: those are now 0, and the rest less."
        if not len(sample.weight):
            yield f"No {name} event was selected: see the cutflow."
