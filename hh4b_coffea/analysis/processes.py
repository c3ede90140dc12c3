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
    """The backgrounds and the signals, if there is a fit."""
    return simulated("background", samples, config) + simulated("signal", samples, config) if config.fits else []


def simulated(kind: Kind, samples: dict[str, Sample], config: Config) -> list[SimulatedProcess]:
    """The run's backgrounds or its signals, in the config's order. ``samples`` is by category."""
    processes = []
    for role in config.roles.values():
        if role.kind == kind:
            four_tag = samples[role.name]
            three_tag = samples.get(role.category(3) or "") or four_tag.take(slice(0))
            processes.append(SimulatedProcess(role, three_tag, four_tag))
    return processes
