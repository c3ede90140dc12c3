"""The content of coverage.json."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hh4b_coffea.analysis.study import NAMES
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.coverage.experiment import DRAWS, Experiment, Outcome
from hh4b_coffea.coverage.judgement import FEWEST_TO_JUDGE, bias_at_full_size, faults, judge
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.coverage.tally import Mean, Tally, WarningRates
from hh4b_coffea.coverage.visibility import Visibility
from hh4b_coffea.work.records import fields_of
from hh4b_coffea.work.versions import FORMAT_VERSION, versions

_MOST_FAILED, _MOST_HEAVY = 0.01, 0.1


@dataclass(frozen=True)
class CoverageStudy:
    config: Config
    source: EventSource
    experiments: list[Experiment]
    outcomes: list[Outcome]
    visibility: Visibility


def _tallied(outcomes: Sequence[Outcome], growth: float, method: str | None = None) -> dict[str, Any]:
    """The error on μ is ``growth`` times as large in these experiments as in the real data."""
    tally = Tally.of(outcomes, method)
    keys: dict[str, Any] = {}
    for name, figure in (fields_of(tally) | {"full_size_bias": bias_at_full_size(tally, growth)}).items():
        keys |= {name: figure.value, f"{name}_error": figure.error} if isinstance(figure, Mean) else {name: figure}
    return (
        keys | {"faults": faults(tally, growth)} | ({} if method else {"warned": WarningRates.of(outcomes)._asdict()})
    )


def _heavy_share(source: EventSource, name: str, strength: float) -> float:
    """Of a process's four-tag yield in the SR, about how much is in events that stand for more than one of the data."""
    sample = source.simulation[name]
    weight = sample.weight[sample.in_sr]
    return float(weight[2 * source.size * strength * weight > 1].sum() / (weight.sum() or 1))


def _warnings(study: CoverageStudy, methods: dict[str, dict[str, Any]]) -> Iterator[str]:
    config, strongest = study.source.config, max(one.strength for one in study.outcomes)
    if len(study.outcomes) < FEWEST_TO_JUDGE:
        yield f"Fewer than {FEWEST_TO_JUDGE} analyses say little. Run the same command with more --analyses."
    for method, one in methods.items():
        if one["faults"]:
            yield f"With {NAMES[method]}, {', and '.join(one['faults'])}."
        if one["failed_fits"] > _MOST_FAILED * DRAWS * one["analyses"]:
            yield f"With {NAMES[method]}, {one['failed_fits']} fits failed, and are left out."
    for name, strength in (dict.fromkeys(config.names_of("background"), 1.0) | {config.main_signal: strongest}).items():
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
    if config.fit.toys:
        yield "The experiments' limits are asymptotic, though the config asks for toys."


def _size(study: CoverageStudy) -> dict[str, Any]:
    """A signal in the data widens the error on μ, so that is from the experiments without one, if there are any."""
    source, in_sr = study.source, study.source.pool.in_sr
    without_signal = [one for one in study.outcomes if not one.strength] or study.outcomes
    return {
        "share": source.size,
        "three_tag_sr": float(source.chance[in_sr].sum()),
        "four_tag_sr": float(source.four_tag_chance(study.experiments[0].distortion)[in_sr].sum()),
        "error": Tally.of(without_signal, study.visibility.method).error,
        "validation_regions": float(np.mean([one.regions for one in study.outcomes])),
    }


def coverage_summary(study: CoverageStudy) -> dict[str, Any]:
    pairs = list(zip(study.experiments, study.outcomes, strict=True))
    size = _size(study)
    growth = size["error"] / study.visibility.error
    methods = {method: _tallied(study.outcomes, growth, method) for method in study.config.methods}
    ratios = {
        ratio.name: {"description": ratio.description}
        | _tallied([b for a, b in pairs if a.distortion == ratio], growth)
        for ratio in dict.fromkeys(one.distortion for one in study.experiments)
    }
    signals = sorted({one.signal for one in study.experiments})
    return {
        "format_version": FORMAT_VERSION,
        "analyses": len(pairs),
        "draws": DRAWS,
        "main_signal": study.config.main_signal,
        "verdict": judge(Tally.of(study.outcomes), growth)._asdict(),
        "size": size,
        "methods": methods,
        "recommended": _tallied(study.outcomes, growth),
        "ratios": ratios,
        "signals": {f"{signal:g}": _tallied([b for a, b in pairs if a.signal == signal], growth) for signal in signals},
        "full_size": asdict(study.visibility),
        "warnings": list(map(TagWording(study.config.selection.low_tags).reword, _warnings(study, methods))),
        "experiments": [
            {"ratio": a.distortion.name, "signal": a.signal, "strength": b.strength, "recommended": b.recommended}
            | {"pulls": {method: [fit.pull for fit in one.fits] for method, one in b.methods.items()}}
            for a, b in pairs
        ],
        "config": study.config.model_dump(mode="json"),
        "versions": versions(),
    }
