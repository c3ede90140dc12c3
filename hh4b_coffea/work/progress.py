"""Progress on standard error: bars on a terminal, plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

# For the stages whose keys in the summary do not say what they are.
STAGE_TITLES = {
    "bend": "closure near the SR",
    "copies": "classifiers for fewer inputs",
    "leak": "absorbed signal",
    "methods": "own methods",
    "opening": "signal-poor bins",
}
_WORTH_TELLING = 120  # Seconds left.


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Reporter:
    def __init__(self, quiet: bool = False) -> None:
        self.console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.seconds: dict[str, float] = {}
        self._bar: Progress | None = None

    def say(self, message: str) -> None:
        self.console.print(message)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a part of the run under its name in the summary."""
        start, title = time.perf_counter(), STAGE_TITLES.get(name, name)
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(
            *columns, console=self.console, transient=True, disable=not self.console.is_terminal
        ) as self._bar:
            self._bar.add_task(title, total=None)
            yield
        self._bar = None
        elapsed = time.perf_counter() - start
        self.seconds[name] = round(self.seconds.get(name, 0.0) + elapsed, 3)
        self.say(f"{title}: done in {elapsed:.1f} s")

    def counter(self, what: str, total: int) -> Callable[[int], None]:
        """Returns a function that takes how many of ``total`` are done."""
        start = last = time.monotonic()

        def update(done: int) -> None:
            nonlocal last
            left = (time.monotonic() - start) * (total - done) / done if done else 0
            remark = f", about {duration(left)} left" if left > _WORTH_TELLING else ""
            if self._bar:
                self._bar.update(self._bar.task_ids[0], description=what + remark, completed=done, total=total)
            if not self.console.is_terminal and time.monotonic() - last > 20:
                self.say(f"  {what}: {done} of {total}{remark}")
                last = time.monotonic()

        update(0)
        return update
