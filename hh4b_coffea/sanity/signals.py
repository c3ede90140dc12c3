"""What the config says of a signal, held against its events."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample

_FEWEST_EVENTS = 50


def _misfit(mass: float, measured: FloatArray) -> str | None:
    """Where the ``measured`` masses lie, if they cannot be of that one. Neutrinos and radiation take them below it."""
    lower_quartile, median, top_tenth = np.quantile(measured, [0.25, 0.5, 0.9])
    return None if 0.9 * lower_quartile < mass < 1.12 * top_tenth else f"{median:.0f} GeV"


def _mass_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    for name, keys in config.hypotheses.items():
        in_sr = samples[name].take(samples[name].in_sr)
        if len(in_sr.weight) < _FEWEST_EVENTS:
            continue
        given = {"mass": (keys.mass, "m_hh")}
        if config.selection.sr_shape == "strip":  # Any other SR cuts on the second mass.
            given["second_mass"] = (keys.second_mass, "m_subl")
        for key, (mass, variable) in given.items():
            if mass and (found := _misfit(mass, in_sr.values[variable])):
                yield (
                    f"{name} has a {key} of {mass:g} GeV, but its events have a median {variable} of {found}. "
                    "Its limit is then of another resonance than it is said to be: check that key and its files."
                )


def signal_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    """For a mass that a signal's events do not have. A table has no known mass."""
    if not config.table:
        yield from _mass_warnings(samples, config)
