"""Data-driven background estimation for HH → 4b searches, after arXiv:2208.02807."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hh4b_coffea.errors import UserError

if TYPE_CHECKING:
    from hh4b_coffea.outputs.stored import Result, load
    from hh4b_coffea.outputs.stored_classifier import StoredClassifier
    from hh4b_coffea.pipeline import run
    from hh4b_coffea.selection.processor import SelectionProcessor

__version__ = "0.4.0"
__all__ = ["Result", "SelectionProcessor", "StoredClassifier", "UserError", "__version__", "load", "run"]

# Imported on first use, so that the command line answers at once.
_HOMES = {
    "Result": "outputs.stored",
    "SelectionProcessor": "selection.processor",
    "StoredClassifier": "outputs.stored_classifier",
    "load": "outputs.stored",
    "run": "pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
