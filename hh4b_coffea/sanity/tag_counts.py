"""Whether each tag count of a simulation is treated as its data are."""

from collections.abc import Iterator

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.ntuples.opening import InputFile


def _harm(period: Period, sample: str) -> str:
    is_signal = period.roles[sample].kind == "signal"
    return "the absorbed signal and the limit" if is_signal else "its subtraction from the data"


def _trigger_warnings(files: list[InputFile], period: Period, sample: str) -> Iterator[str]:
    sentences = [unmatched.in_words for file in files if file.layout for unmatched in file.layout.unmatched_triggers]
    for sentence in dict.fromkeys(sentences):
        yield (
            f"{titled(sample, period.name)}: {sentence}. That can make {_harm(period, sample)} wrong. Give it the "
            "data's trigger branches alone; or, in its input.branches.trigger, one branch that is right for each "
            "event, or [] if its weights hold the triggers' efficiency."
        )


def _jet_cuts(spec: Input) -> dict[str, object]:
    """What decides whether an event has three tags, by its key."""
    loose = spec.btag.threshold if spec.btag.loose is None else spec.btag.loose
    return {"btag": (spec.btag.branch, spec.btag.bit, loose), "jet_id": spec.jet_id}


def _jet_cut_warnings(period: Period, sample: str) -> Iterator[str]:
    """One sample has one set of these, so it cannot follow both. Data that were tagged beforehand tell nothing."""
    specs = [period.input_for(name) for name in ("three_tag", "four_tag", sample)]
    if not all(spec.btag.threshold is not None or spec.btag.bit is not None for spec in specs):
        return
    three_tag, four_tag, simulation = map(_jet_cuts, specs)
    for key in simulation:
        if three_tag[key] != four_tag[key] == simulation[key]:
            yield (
                f"{titled(sample, period.name)} has the input.{key} of four_tag, but three_tag has another. Its "
                f"three-tag events are then not selected as the data's are, which can make {_harm(period, sample)} "
                "wrong."
            )


def tag_count_warnings(files: list[InputFile], config: SampleSettings) -> Iterator[str]:
    for year, period in enumerate(config.periods):
        for sample in (name for name in period.samples if period.roles[name].is_process):
            of_sample = [file for file in files if (file.sample, file.year) == (sample, year)]
            yield from _trigger_warnings(of_sample, period, sample)
            yield from _jet_cut_warnings(period, sample)


def trigger_lines(files: list[InputFile], config: SampleSettings) -> Iterator[str]:
    """For ``hh4b check``: the triggers of each simulated sample whose two tag counts have unlike ones."""
    lines = []
    for file in files:
        if file.layout and file.layout.triggers_of(3) != file.layout.triggers_of(4):
            three_tag, four_tag = (" or ".join(file.layout.triggers_of(tags)) or "no trigger" for tags in (3, 4))
            title = titled(file.sample, config.year_names[file.year])
            lines.append(f"As in the data, {title} needs {three_tag} with three tags, and {four_tag} with four.")
    yield from dict.fromkeys(lines)


def luminosity_lines(config: SampleSettings) -> Iterator[str]:
    """For ``hh4b check``: how simulation is normalised, in each year whose two tag counts may differ in luminosity."""
    for period in config.periods:
        if "data" in period.samples or not any(period.roles[name].is_process for name in period.samples):
            continue
        three_tag = period.samples["three_tag"]
        title = titled("three_tag", period.name)
        if three_tag.luminosity:
            yield f"To match {title}, simulated three-tag events are weighted by {period.simulation_factor(3):.4g}."
        elif three_tag.scale != period.samples["four_tag"].scale:
            yield (
                f"{title} and four_tag have unlike scales, which are taken to bring them to one luminosity. If they "
                "do not, give three_tag its luminosity."
            )
