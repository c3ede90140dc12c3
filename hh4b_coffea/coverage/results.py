"""The content of coverage.json, from the outcomes of the pseudo-experiments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.experiment import DRAWS, Experiment, Outcome
from hh4b_coffea.coverage.judgement import FEWEST_TO_JUDGE, bias_at_full_size, faults, judge
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.coverage.tally import Tally, WarningRates
from hh4b_coffea.coverage.visibility import Visibility
from hh4b_coffea.summary.coverage import (
    CategoryEntry,
    CoverageSummary,
    CoverageVerdictEntry,
    ExperimentEntry,
    FullSizeEntry,
    RatioEntry,
    SizeEntry,
    TallyEntry,
    WarnedEntry,
)
from hh4b_coffea.summary.titles import NAMES
from hh4b_coffea.work.versions import FORMAT_VERSION, versions

# The shares above which there is a warning: of the fits, and of a process's yield.
_MOST_FAILED = 0.01
_MOST_HEAVY = 0.1


@dataclass(frozen=True)
class CoverageStudy:
    """All that ``hh4b coverage`` has found.

    Attributes:
        config: The user's.
        source: The events that the pseudo-data are drawn from.
        experiments: What each one was to test.
        outcomes: What came of each, in the same order.
        visibility: What a non-closure would do to the real data.
    """

    config: Config
    source: EventSource
    experiments: list[Experiment]
    outcomes: list[Outcome]
    visibility: Visibility

    @property
    def pairs(self) -> list[tuple[Experiment, Outcome]]:
        """Each experiment with its outcome."""
        return list(zip(self.experiments, self.outcomes, strict=True))


def _tally_entry(tally: Tally, growth: float) -> TallyEntry:
    """The error on μ is ``growth`` times as large in these experiments as in the real data."""
    bias = bias_at_full_size(tally, growth)
    return TallyEntry(
        analyses=tally.analyses,
        failed_fits=tally.failed_fits,
        pull_mean=tally.pull_mean.value,
        pull_mean_error=tally.pull_mean.error,
        pull_width=tally.pull_width.value,
        pull_width_error=tally.pull_width.error,
        limit_coverage=tally.limit_coverage.value,
        limit_coverage_error=tally.limit_coverage.error,
        signal_found=tally.signal_found.value,
        signal_found_error=tally.signal_found.error,
        background_pull_mean=tally.background_pull_mean,
        background_pull_width=tally.background_pull_width,
        error=tally.error,
        error_ratio=tally.error_ratio,
        full_size_bias=bias.value,
        full_size_bias_error=bias.error,
        faults=faults(tally, growth),
        categories={name: CategoryEntry.of(category) for name, category in tally.categories.items()},
    )


def _of_the_recommended(outcomes: Sequence[Outcome], growth: float) -> TallyEntry:
    """The tally of each experiment's recommended method, with how often a run would have warned."""
    entry = _tally_entry(Tally.of(outcomes), growth)
    entry.warned = WarnedEntry.of(WarningRates.of(outcomes))
    return entry


def _by_ratio(study: CoverageStudy, growth: float) -> dict[str, RatioEntry]:
    entries = {}
    for ratio in dict.fromkeys(experiment.distortion for experiment in study.experiments):
        outcomes = [outcome for experiment, outcome in study.pairs if experiment.distortion == ratio]
        tally = _of_the_recommended(outcomes, growth)
        entries[ratio.name] = RatioEntry(**tally.to_json(), description=ratio.description)
    return entries


def _by_signal(study: CoverageStudy, growth: float) -> dict[str, TallyEntry]:
    entries = {}
    for signal in sorted({experiment.signal for experiment in study.experiments}):
        outcomes = [outcome for experiment, outcome in study.pairs if experiment.signal == signal]
        entries[f"{signal:g}"] = _of_the_recommended(outcomes, growth)
    return entries


def _experiment_entry(experiment: Experiment, outcome: Outcome) -> ExperimentEntry:
    return ExperimentEntry(
        ratio=experiment.distortion.name,
        signal=experiment.signal,
        strength=outcome.strength,
        recommended=outcome.recommended,
        pulls={method: [fit.pull for fit in result.fits] for method, result in outcome.methods.items()},
    )


def _size(study: CoverageStudy) -> SizeEntry:
    source = study.source
    in_sr = source.pool.in_sr
    # A signal in the data widens the error on μ, so that is from the experiments without one, if there are any.
    without_signal = [outcome for outcome in study.outcomes if not outcome.strength]
    return SizeEntry(
        share=source.size,
        three_tag_sr=float(source.chance[in_sr].sum()),
        four_tag_sr=float(source.four_tag_chance(study.experiments[0].distortion)[in_sr].sum()),
        error=Tally.of(without_signal or study.outcomes, study.visibility.method).error,
        validation_regions=float(np.mean([outcome.regions for outcome in study.outcomes])),
    )


def _heavy_share(source: EventSource, name: str, strength: float) -> float:
    """About how much of a process's four-tag yield in the SR is in events that stand for more than one of the data."""
    sample = source.simulation[name]
    weight = sample.weight[sample.in_sr]
    is_heavy = 2 * source.size * strength * weight > 1
    return float(weight[is_heavy].sum() / (weight.sum() or 1))


def _simulation_warnings(study: CoverageStudy) -> Iterator[str]:
    """Where the simulation cannot make pseudo-data that are like real ones."""
    config = study.source.config
    strengths = dict.fromkeys(config.names_of("background"), 1.0)
    strengths[config.main_signal] = max(outcome.strength for outcome in study.outcomes)
    for name, strength in strengths.items():
        if _heavy_share(study.source, name, strength) > _MOST_HEAVY:
            yield (
                f"{name} has too few simulated events for this size, so the pseudo-data hold some with weights above "
                "1. That widens the pulls. Simulate more, or lower --size."
            )
    if not study.source.has_three_tag_signal:
        yield (
            f"{config.main_signal} has no three-tag events in the SR, so the pseudo-data hold none. A real signal has "
            "them, and the background model would absorb them: less of it would be found, and the limit would cover "
            "less often than shown here. Use signal files that were not skimmed to four tags."
        )


def _warnings(study: CoverageStudy, methods: dict[str, TallyEntry]) -> Iterator[str]:
    if len(study.outcomes) < FEWEST_TO_JUDGE:
        yield f"Fewer than {FEWEST_TO_JUDGE} analyses say little. Run the same command with more --analyses."
    for method, tally in methods.items():
        if tally.faults:
            yield f"With {NAMES[method]}, {', and '.join(tally.faults)}."
        if tally.failed_fits > _MOST_FAILED * DRAWS * tally.analyses:
            yield f"With {NAMES[method]}, {tally.failed_fits} fits failed, and are left out."
    yield from _simulation_warnings(study)
    if study.source.config.fit.toys:
        yield "The experiments' limits are asymptotic, though the config asks for toys."


def coverage_summary(study: CoverageStudy) -> CoverageSummary:
    """All of coverage.json but the times and the stages."""
    config = study.config
    size = _size(study)
    growth = size.error / study.visibility.error
    methods = {method: _tally_entry(Tally.of(study.outcomes, method), growth) for method in config.methods}
    wording = config.wording
    return CoverageSummary(
        format_version=FORMAT_VERSION,
        analyses=len(study.outcomes),
        draws=DRAWS,
        main_signal=config.main_signal,
        verdict=CoverageVerdictEntry.of(judge(Tally.of(study.outcomes), growth)),
        size=size,
        methods=methods,
        recommended=_of_the_recommended(study.outcomes, growth),
        ratios=_by_ratio(study, growth),
        signals=_by_signal(study, growth),
        full_size=FullSizeEntry.of(study.visibility),
        warnings=[wording.reword(warning) for warning in _warnings(study, methods)],
        experiments=[_experiment_entry(experiment, outcome) for experiment, outcome in study.pairs],
        config=config.model_dump(mode="json"),
        versions=versions(),
    )
