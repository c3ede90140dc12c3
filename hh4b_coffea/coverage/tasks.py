"""The tasks of ``hh4b coverage``, each of which is kept as a stage."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from hh4b_coffea.config.schema import Config
from hh4b_coffea.coverage.experiment import Experiment, Outcome, run_experiment
from hh4b_coffea.coverage.source import EventSource
from hh4b_coffea.coverage.visibility import Visibility, measure_visibility
from hh4b_coffea.errors import UserError
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.likelihood.expansion import FitError


class RealData(NamedTuple):
    """The user's own blind analysis, at its full size."""

    samples: dict[str, Sample]
    config: Config


@contextmanager
def blaming_the_size(source: EventSource) -> Iterator[None]:
    """An error within then says that it is that of a pseudo-experiment, which has fewer events than the data."""
    try:
        yield
    except (UserError, FitError) as error:
        raise UserError(f"in a pseudo-experiment with {source.size:.1%} of the data: {error}") from None


def run_task(source: EventSource, item: Experiment | RealData) -> Outcome | Visibility:
    """The outcome of one pseudo-experiment, or what a non-closure would do to the real data."""
    if isinstance(item, Experiment):
        with blaming_the_size(source):
            return run_experiment(source, item)
    try:
        return measure_visibility(item.samples, item.config)
    except FitError as error:
        raise UserError(f"the fit of the real, blind analysis fails: {error}") from None
