"""Getting ready for a long command: its inputs opened, its workers started, and its output folder claimed."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from hh4b_coffea.analysis.validation.placement import check_centres
from hh4b_coffea.config.schema import Config
from hh4b_coffea.ntuples.inputs import BadFile, Inputs, open_inputs
from hh4b_coffea.preflight.forecast import memory_warning, peak_gigabytes, sizes_of
from hh4b_coffea.selection.gathering import gather_samples
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.selected_file import SelectedFile
from hh4b_coffea.work.executors import Compute, check_options, open_compute
from hh4b_coffea.work.folder import SUMMARY, OutputFolder, claim, require_ours
from hh4b_coffea.work.machine import available_gigabytes
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.stages import Stages

_MANY_ENTRIES = 400_000  # Beyond this, idle workers would hold their memory for minutes. They start again in seconds.


class Where(NamedTuple):
    """The options that say where work runs."""

    executor: str | None = None
    workers: int | None = None
    scheduler: str | None = None


class SelectedInputs(NamedTuple):
    """The ``samples`` by category, the ``files`` that they come from, and those that were ``skipped``."""

    samples: dict[str, Sample]
    files: list[SelectedFile]
    skipped: list[BadFile]


class Job(NamedTuple):
    """All that a command needs to begin.

    Attributes:
        config: The user's.
        inputs: Its files, opened and checked.
        compute: The pools to run in.
        stages: Those in the output folder, with the reporter of progress.
        output: That folder, claimed.
        local_workers: How many workers share this machine's memory.
        free_gigabytes: How much of that was available before any event was read.
    """

    config: Config
    inputs: Inputs
    compute: Compute
    stages: Stages
    output: OutputFolder
    local_workers: int
    free_gigabytes: float

    @property
    def resources(self) -> Resources:
        """The pools and the stages, as the library takes them."""
        return Resources(self.compute.kernel_pool, self.compute.python_pool, self.stages)

    def select(self) -> SelectedInputs:
        """Run the selection on every input, and warn if the work on its events may not fit in memory."""
        reporter = self.stages.reporter
        with reporter.stage("selection"):
            files, skipped = select_files(self.inputs, self.config, self.compute, self.stages)
            for bad in skipped[len(self.inputs.skipped) :]:  # The others were named as they were opened.
                reporter.say(f"skipping {bad}")
            if sum(file.entries_read for file in self.inputs.files) > _MANY_ENTRIES:
                self.compute.release()
            samples = gather_samples(files, self.config)
        # Only here are the sizes known at no cost. The selection is stored, so a user who stops here loses little.
        needed = peak_gigabytes(sizes_of(samples), self.local_workers)
        if warning := memory_warning(needed, self.free_gigabytes):
            reporter.say(warning)
        return SelectedInputs(samples, files, skipped)


@contextmanager
def _naming_the_plugins(config: Config) -> Iterator[None]:
    """Within, the error of a worker that has died names the user's code that it may have been running."""
    try:
        yield
    except BrokenExecutor as error:
        if plugins := config.used_plugins:
            names = ", ".join(map(str, plugins))
            error.add_note(f"Or your own code has ended it: {names}. To see where, use --executor iterative.")
        raise


@contextmanager
def prepared(
    config: Config,
    folder: Path,
    out: Path,
    where: Where,
    quiet: bool,
    marker: str = SUMMARY,
    whole: Config | None = None,
) -> Iterator[Job]:
    """A job for the output folder ``out``, which is touched only once everything is checked.

    The config's paths start from ``folder``. ``marker`` is the file by which this command knows a folder as its own.
    ``whole`` is the user's config, if this one has only some of its samples.
    """
    check_centres(config)
    check_options(*where)
    require_ours(out, marker)
    for plugin in config.used_plugins:
        plugin.require()
    reporter = Reporter(quiet)
    free_gigabytes = available_gigabytes()
    with _naming_the_plugins(config), open_compute(*where) as compute:
        inputs = open_inputs(config, folder, compute.short_task_pool, whole)
        for line in inputs.describe():
            reporter.say(line)
        for choice in config.method_options.choices():
            reporter.say(f"Note: {choice}")
        local_workers = 1 if where.scheduler else compute.workers
        with claim(out, marker) as output:
            stages = Stages(output.stages, reporter)
            yield Job(config, inputs, compute, stages, output, local_workers, free_gigabytes)
