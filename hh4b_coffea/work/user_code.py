"""A user's function, as the rest of the package sees it. ``plugins/`` finds such functions and makes them travel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from hh4b_coffea.errors import UserError


class UserCode(ABC):
    """A function that the package did not write. Its ``fingerprint`` changes whenever its results might."""

    fingerprint: str

    @abstractmethod
    def running(self, seed: int | None = None) -> AbstractContextManager[Callable[..., Any]]:
        """A context that yields the function. With a ``seed``, whatever runs within is reproducible."""

    @abstractmethod
    def refusal(self, problem: str) -> UserError:
        """The error to raise for a ``problem`` with what the function returned. It names the function."""
