"""A user's function, as the rest of the package sees it. ``plugins/`` finds such functions and makes them travel."""

import os
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hh4b_coffea.errors import UserError

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}


@contextmanager
def reproducible(seed: int) -> Iterator[None]:
    """Within, every global source of random numbers is seeded. There is one thread, since sums round by their split."""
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


class UserCode(ABC):
    """A function that the package did not write. Its ``fingerprint`` changes whenever its results might."""

    fingerprint: str

    @abstractmethod
    def running(self, seed: int | None = None) -> AbstractContextManager[Callable[..., Any]]:
        """A context that yields the function. With a ``seed``, whatever runs within is reproducible."""

    @abstractmethod
    def refusal(self, problem: str) -> UserError:
        """The error to raise for a ``problem`` with what the function returned. It names the function."""
