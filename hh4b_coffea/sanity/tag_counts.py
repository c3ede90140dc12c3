"""Whether each tag count of a simulation is treated as its data are."""

from collections.abc import Iterator

from hh4b_coffea.config.inputs import Input
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.ntuples.opening import InputFile


def tag_count_warnings(files: list[InputFile], config: SampleSettings) -> Iterator[str]:
    """The warnings about a simulation whose triggers or jet cuts are not those of the data of its tag count."""
    for year, period in enumerate(config.periods):
        for sample in _processes(period):
            of_sample = [file for file in files if file.sample == sample and file.year == year]
            yield from _trigger_warnings(of_sample, period, sample)
            yield from _jet_cut_warnings(period, sample)


def trigger_lines(files: list[InputFile], config: SampleSettings) -> Iterator[str]:
    """For ``hh4b check``: the triggers of each simulated sample whose two tag counts have unlike ones."""
    lines = []
    for file in files:
        if file.layout and file.layout.triggers_of(3) != file.layout.triggers_of(4):
            three_tag = _any_of(file.layout.triggers_of(3))
            four_tag = _any_of(file.layout.triggers_of(4))
            title = titled(file.sample, config.year_names[file.year])
            lines.append(f"As in the data, {title} needs {three_tag} with three tags, and {four_tag} with four.")
    yield from dict.fromkeys(lines)


def luminosity_lines(config: SampleSettings) -> Iterator[str]:
    """For ``hh4b check``: how simulation is normalised, in each year whose two tag counts may differ in luminosity."""
    for period in config.periods:
        if "data" in period.samples or not _processes(period):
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


def _processes(period: Period) -> list[str]:
    """The names of a year's simulated backgrounds and signals."""
    return [name for name in period.samples if period.roles[name].is_process]


def _any_of(triggers: list[str]) -> str:
    return " or ".join(triggers) or "no trigger"


def _at_stake(period: Period, sample: str) -> str:
    """In words, what goes wrong if the sample is not selected as the data are."""
    is_signal = period.roles[sample].kind == "signal"
    return "the absorbed signal and the limit" if is_signal else "its subtraction from the data"


def _trigger_warnings(files: list[InputFile], period: Period, sample: str) -> Iterator[str]:
    layouts = [file.layout for file in files if file.layout]
    sentences = [unmatched.in_words for layout in layouts for unmatched in layout.unmatched_triggers]
    for sentence in dict.fromkeys(sentences):
        yield (
            f"{titled(sample, period.name)}: {sentence}. That can make {_at_stake(period, sample)} wrong. Give it the "
            "data's trigger branches alone; or, in its input.branches.trigger, one branch that is right for each "
            "event, or [] if its weights hold the triggers' efficiency."
        )


def _jet_cut_warnings(period: Period, sample: str) -> Iterator[str]:
    """A warning for each jet cut in which the two tag counts of the data differ, and the sample follows four_tag.

    One sample has one set of these cuts, so it cannot follow both. Data that were tagged beforehand tell nothing.
    """
    inputs = [period.input_for(name) for name in ("three_tag", "four_tag", sample)]
    if not all(_counts_tags(keys) for keys in inputs):
        return
    three_tag, four_tag, simulation = map(_jet_cuts, inputs)
    for key in simulation:
        if three_tag[key] != four_tag[key] and simulation[key] == four_tag[key]:
            yield (
                f"{titled(sample, period.name)} has the input.{key} of four_tag, but three_tag has another. Its "
                f"three-tag events are then not selected as the data's are, which can make {_at_stake(period, sample)} "
                "wrong."
            )


def _counts_tags(keys: Input) -> bool:
    return keys.btag.threshold is not None or keys.btag.bit is not None


def _jet_cuts(keys: Input) -> dict[str, object]:
    """What decides whether an event has three tags, by its key."""
    loose = keys.btag.threshold if keys.btag.loose is None else keys.btag.loose
    return {"btag": (keys.btag.branch, keys.btag.bit, loose), "jet_id": keys.jet_id}
