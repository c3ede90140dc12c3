"""A user's function, in a form that can travel, and calls to it that are reproducible and fail by its name."""

import pickle
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.plugins.further_modules import further_digests
from hh4b_coffea.plugins.importing import importable
from hh4b_coffea.plugins.sources import Sources, is_installed
from hh4b_coffea.work.user_code import UserCode, reproducible

# Plug-ins share a process's modules and random numbers, so they take turns in it.
_TURN = threading.RLock()
# The plug-ins that were made in this process. A copy that comes back to it, as from coffea, is the original again.
_MADE_HERE: "WeakValueDictionary[int, Plugin]" = WeakValueDictionary()


class PluginError(UserError):
    """A plug-in raised an exception, or returned something that cannot be used."""


class FunctionName(NamedTuple):
    """Where to import a function from. ``function`` has dots if it lies inside a class or an object."""

    module: str
    function: str


def _is_machinery(frame: traceback.FrameSummary) -> bool:
    """Whether a frame is of this package, or of Python's own importer."""
    return Path(frame.filename).is_relative_to(Path(__file__).parents[1]) or "<frozen" in frame.filename


def _users_traceback(error: BaseException) -> str:
    """An exception with only the user's own frames. If there are none, it has the last frame of a library."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_machinery(frame)]
    user_frames = [frame for frame in frames if not is_installed(Path(frame.filename))]
    lines = traceback.format_list(user_frames or frames[-1:]) + traceback.format_exception_only(error)
    return "".join(lines).rstrip()


def _unpickled(number: int, *fields: Any) -> "Plugin":
    return _MADE_HERE.get(number) or Plugin(*fields)


class Plugin(UserCode):
    """A user's function, with all that another process needs to call it.

    Args:
        key: Its place in the config, such as plugins.columns.
        name: What the config calls it.
        target: Where to import it from, or a pickle of it.
        sources: The files that travel with it.
        fingerprint: A digest that changes whenever its code or its data files do.
        original: The function itself, if a Python program gave it. This does not travel.
    """

    def __init__(
        self,
        key: str,
        name: str,
        target: FunctionName | bytes,
        sources: Sources,
        fingerprint: str,
        original: Callable[..., Any] | None = None,
    ) -> None:
        self.key = key
        self.name = name
        self.fingerprint = self._own_fingerprint = fingerprint
        self._target = target
        self._sources = sources
        self._original = original
        self._number = uuid.uuid4().int
        _MADE_HERE[self._number] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._number, self.key, self.name, self._target, self._sources, self.fingerprint)

    def __str__(self) -> str:
        return f"{self.key} ({Path(self.name).name})"

    def refusal(self, problem: str) -> PluginError:
        """The error to raise for a ``problem`` with this plug-in, whose words follow its name."""
        return PluginError(f"{self} {problem}")

    def _imported(self, target: FunctionName) -> Callable[..., Any]:
        module = import_module(target.module)
        function: Any = module
        for attribute in target.function.split("."):
            function = getattr(function, attribute, None)
        if not callable(function):
            members = vars(module).items()
            defined = [name for name, member in members if getattr(member, "__module__", None) == module.__name__]
            raise self.refusal(f"names no function: its module has {', '.join(defined) or 'none'}")
        return function

    @cached_property
    def _function(self) -> Callable[..., Any]:
        if self._original is not None:
            return self._original
        if isinstance(self._target, bytes):
            return pickle.loads(self._target)
        return self._imported(self._target)

    @contextmanager
    def running(self, seed: int | None = None) -> Iterator[Callable[..., Any]]:
        """A context that yields the function. With a ``seed``, whatever runs within is reproducible.

        Whatever the function has made must be used within too. Any exception there becomes a ``PluginError``.
        """
        with _TURN, ExitStack() as stack:
            if self._original is None:
                stack.enter_context(importable(self._sources))
            try:
                function = self._function
                if seed is not None:
                    stack.enter_context(reproducible(seed))
                yield function
            except (PluginError, UnreadableError, MemoryError):  # A damaged branch is read when it is touched.
                raise
            except (Exception, SystemExit) as error:
                raise self.refusal(f"failed:\n{_users_traceback(error)}") from None

    def require(self) -> None:
        """Imports it, so that a wrong name or a syntax error shows before any long work.

        Only now is it known where its imports lead, so the fingerprint takes in any further modules of the user's.
        """
        before = set(sys.modules)
        with self.running():
            pass
        further = further_digests(self._sources, sys.modules.keys() - before)
        self.fingerprint = "".join([self._own_fingerprint, *further])
