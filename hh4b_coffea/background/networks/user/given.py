"""A user's classifier that a Python program has given to the library. It runs in this process alone."""

import copy
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hh4b_coffea.errors import UserError
from hh4b_coffea.work.user_code import UserCode, reproducible

_TURN = threading.RLock()  # The sources of random numbers are global.


class GivenClassifier(UserCode):
    """A scikit-learn estimator or a torch module that is yet to be trained, or a function that makes one."""

    def __init__(self, given: Any) -> None:
        is_a_model = hasattr(given, "fit") or hasattr(given, "state_dict")
        self._make = (lambda: copy.deepcopy(given)) if is_a_model and not isinstance(given, type) else given
        self.fingerprint = uuid.uuid4().hex
        if not callable(self._make):
            raise self.refusal("must be a scikit-learn estimator, a torch.nn.Module, or a function that makes one")

    @contextmanager
    def running(self, seed: int | None = None) -> Iterator[Callable[..., Any]]:
        with _TURN, reproducible(seed or 0):
            yield self._make

    def refusal(self, problem: str) -> UserError:
        return UserError(f"classifier {problem}")
