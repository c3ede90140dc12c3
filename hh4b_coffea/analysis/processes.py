"""Simulated processes: tt̄, any other background, and the signals."""

from dataclasses import dataclass

from hh4b_coffea.config.roles import Kind, Role
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


@dataclass(frozen=True)
class SimulatedProcess:
    """The selected events of one simulated sample, by their tags. Either part may be empty."""

    role: Role
    three_tag: Sample
    four_tag: Sample

    @property
    def name(self) -> str:
        return self.role.name


def simulated(kind: Kind, samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """The run's backgrounds or its signals, in the config's order."""
    processes = []
    for role in config.roles.values():
        if role.kind == kind:
            four_tag = samples[role.name]
            no_events = four_tag.take(slice(0))
            three_tag = samples.get(role.category(3) or "", no_events)
            processes.append(SimulatedProcess(role, three_tag, four_tag))
    return processes


def further_hypotheses(samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """The signals of a mass scan, but for the main signal. There are none without a fit."""
    if not config.fits:
        return []
    names = config.hypotheses.keys() - {config.main_signal}
    return [signal for signal in simulated("signal", samples, config) if signal.name in names]


def fitted_processes(samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """The processes that every method is fitted with, if there is a fit: all but the ``further_hypotheses``."""
    if not config.fits:
        return []
    processes = simulated("background", samples, config) + simulated("signal", samples, config)
    left_out = {signal.name for signal in further_hypotheses(samples, config)}
    return [process for process in processes if process.name not in left_out]
