"""A user's function, in a form that can travel, and calls to it that are reproducible and fail by its name."""

import os
import pickle
import random
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.plugins.importing import importable
from hh4b_coffea.plugins.sources import Sources, is_installed
from hh4b_coffea.work.user_code import UserCode

# Plug-ins share a process's modules and random numbers, so they take turns in it.
_TURN = threading.RLock()
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}
# The plug-ins that were made in this process. A copy that comes back to it, as from coffea, is the original again.
_MADE_HERE: "WeakValueDictionary[int, Plugin]" = WeakValueDictionary()


class PluginError(UserError):
    """A plug-in raised an exception, or returned something that cannot be used."""


@contextmanager
def _reproducible(seed: int) -> Iterator[None]:
    """One thread, since sums round by how they are split, and every global source of random numbers seeded."""
    from unittest.mock import patch

    import torch  # Or else a plug-in that imports it later would start from a random seed.

    with ExitStack() as undo:
        undo.enter_context(patch.dict(os.environ, _ONE_THREAD))  # For a library that is first imported within.
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        undo.callback(torch.set_num_threads, torch.get_num_threads())
        undo.callback(torch.set_rng_state, torch.get_rng_state())
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        undo.enter_context(threadpool_limits(1))
        yield


def _users_traceback(error: BaseException) -> str:
    """Without our frames or a library's. If those are all that there is, the last one stays."""
    frames, ours = traceback.extract_tb(error.__traceback__), Path(__file__).parents[1]
    foreign = [one for one in frames if not (Path(one.filename).is_relative_to(ours) or "<frozen" in one.filename)]
    own = [one for one in foreign if not is_installed(Path(one.filename))] or foreign[-1:]
    return "".join([*traceback.format_list(own), *traceback.format_exception_only(error)]).rstrip()


def _arrived(number: int, *fields: Any) -> "Plugin":
    return _MADE_HERE.get(number) or Plugin(*fields)


class Plugin(UserCode):
    """``key`` is its place in the config, and ``name`` what the config calls it. ``target`` is a module and a function
    in it, or a pickle of the ``original``. ``fingerprint`` changes whenever its code or its data files do.
    """

    def __init__(
        self,
        key: str,
        name: str,
        target: tuple[str, str] | bytes,
        sources: Sources,
        fingerprint: str,
        original: Callable[..., Any] | None = None,
    ) -> None:
        self.key, self.name, self.fingerprint = key, name, fingerprint
        self._target, self._sources, self._original, self._number = target, sources, original, uuid.uuid4().int
        _MADE_HERE[self._number] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._number, self.key, self.name, self._target, self._sources, self.fingerprint)

    def __str__(self) -> str:
        return f"{self.key} ({Path(self.name).name})"

    def refusal(self, problem: str) -> PluginError:
        return PluginError(f"{self} {problem}")

    @cached_property
    def _function(self) -> Callable[..., Any]:
        if self._original is not None:
            return self._original
        if isinstance(self._target, bytes):
            return pickle.loads(self._target)
        module = import_module(self._target[0])
        found: Any = module
        for name in self._target[1].split("."):
            found = getattr(found, name, None)
        if not callable(found):
            own = [name for name, one in vars(module).items() if getattr(one, "__module__", None) == module.__name__]
            raise self.refusal(f"names no function: its module has {', '.join(own) or 'none'}")
        return found

    @contextmanager
    def running(self, seed: int | None = None) -> Iterator[Callable[..., Any]]:
        """Yields the function. Whatever it has made must be used within too, and any exception there is its own."""
        with _TURN, ExitStack() as stack:
            if self._original is None:
                stack.enter_context(importable(self._sources))
            try:
                function = self._function
                if seed is not None:
                    stack.enter_context(_reproducible(seed))
                yield function
            except (PluginError, UnreadableError, MemoryError):  # A damaged branch is read when it is touched.
                raise
            except (Exception, SystemExit) as error:
                raise self.refusal(f"failed:\n{_users_traceback(error)}") from None

    def require(self) -> None:
        """Import it, so that a wrong name or a syntax error shows before any long work."""
        with self.running():
            pass
