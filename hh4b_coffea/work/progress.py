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
_LONG_WAIT = 120  # Seconds. The time that is left is told only beyond this.
_BETWEEN_LOG_LINES = 20  # Seconds.


def duration(seconds: float) -> str:
    """A time in words, such as "40 s", "12 min" or "2.5 h"."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _time_left(elapsed: float, done: int, total: int) -> str:
    """A remark on how long the remaining tasks will take. It is empty unless that is long."""
    left = elapsed * (total - done) / done if done else 0
    return f", about {duration(left)} left" if left > _LONG_WAIT else ""


class Reporter:
    """Says how a command is getting on, unless it is ``quiet``. ``seconds`` has the time that each stage has taken."""

    def __init__(self, quiet: bool = False) -> None:
        self.console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.seconds: dict[str, float] = {}
        self._bar: Progress | None = None

    def say(self, message: str) -> None:
        """Print a line, as it is."""
        self.console.print(message)

    def _new_bar(self) -> Progress:
        """One that shows only on a terminal, and leaves nothing behind."""
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        return Progress(*columns, console=self.console, transient=True, disable=not self.console.is_terminal)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """A context that shows a part of the run, and times it under its name in the summary."""
        start = time.perf_counter()
        title = STAGE_TITLES.get(name, name)
        with self._new_bar() as bar:
            bar.add_task(title, total=None)
            self._bar = bar
            yield
        self._bar = None
        elapsed = time.perf_counter() - start
        self.seconds[name] = round(self.seconds.get(name, 0.0) + elapsed, 3)
        self.say(f"{title}: done in {elapsed:.1f} s")

    def counter(self, what: str, total: int) -> Callable[[int], None]:
        """A function that shows the progress of ``total`` tasks. Call it with how many are done."""
        start = last_line = time.monotonic()

        def update(done: int) -> None:
            nonlocal last_line
            now = time.monotonic()
            remark = _time_left(now - start, done, total)
            if self._bar:
                self._bar.update(self._bar.task_ids[0], description=what + remark, completed=done, total=total)
            if not self.console.is_terminal and now - last_line > _BETWEEN_LOG_LINES:
                self.say(f"  {what}: {done} of {total}{remark}")
                last_line = now

        update(0)
        return update
