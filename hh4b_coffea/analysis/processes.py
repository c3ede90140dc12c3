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


def fitted_processes(samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """Those that every method is fitted with, if there is a fit: all but the ``further_hypotheses``."""
    processes = simulated("background", samples, config) + simulated("signal", samples, config) if config.fits else []
    left_out = {one.name for one in further_hypotheses(samples, config)}
    return [one for one in processes if one.name not in left_out]


def further_hypotheses(samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """The signals with a mass, but for the main signal."""
    names = config.hypotheses.keys() - {config.main_signal} if config.fits else set()
    return [one for one in simulated("signal", samples, config) if one.name in names]


def simulated(kind: Kind, samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """The run's backgrounds or its signals, in the config's order. ``samples`` is by category."""
    processes = []
    for role in config.roles.values():
        if role.kind == kind:
            four_tag = samples[role.name]
            three_tag = samples.get(role.category(3) or "") or four_tag.take(slice(0))
            processes.append(SimulatedProcess(role, three_tag, four_tag))
    return processes
