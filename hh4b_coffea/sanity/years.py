"""Numbers that the config gives to several years alike, though they should differ."""

from collections.abc import Iterator

from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import titled


def year_warnings(config: SampleSettings) -> Iterator[str]:
    """The warnings about a sum of weights or a cross-section that is the same in several years."""
    yield from _shared_sums_of_weights(config)
    yield from _steady_cross_sections(config)


def _shared_sums_of_weights(config: SampleSettings) -> Iterator[str]:
    periods = config.periods
    for name in periods[0].datasets:
        sums = [period.datasets[name].sum_of_weights for period in periods if name in period.datasets]
        if any(total and sums.count(total) > 1 for total in sums):
            title = titled(name.sample, "", name.part)
            yield f"{title} has the same sum_of_weights in several years. It must be the sum of one year's files."


def _steady_cross_sections(config: SampleSettings) -> Iterator[str]:
    in_the_scan = [name for name, sample in config.signal_samples.items() if sample.coupling_keys]
    steady = [name for name in in_the_scan if len(set(config.cross_sections(name))) == 1]
    if 0 < len(steady) < len(in_the_scan):
        yield (
            f"The cross-section of {', '.join(steady)} is the same in every year, while that of the other samples with "
            "couplings is not. If the years differ in energy, give each year its own."
        )
