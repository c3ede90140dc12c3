"""From what a config names to a ``Plugin``. Errors are ``ValueError``, with messages that follow the key."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import cloudpickle
import xxhash

from hh4b_coffea.plugins.plugin import FunctionName, Plugin
from hh4b_coffea.plugins.sources import Sources, collect, file_of, is_installed, module_name, root_of


def _fingerprint(*parts: object) -> str:
    return xxhash.xxh3_128_hexdigest(repr(parts).encode())


def _sources_of_file(path: Path, data: Sequence[Path]) -> Sources:
    """A file, with the modules that it imports from beside it or from beside its package."""
    return collect(module_name(path), path, [path.parent, root_of(path)], data)


def _from_file(key: str, file: str, function: str, folder: Path, data: Sequence[Path]) -> Plugin:
    path = Path(os.path.abspath(folder / os.path.expanduser(file)))  # noqa: PTH100, PTH111
    if not path.is_file():
        raise ValueError(f"names {path}, which does not exist")
    sources = _sources_of_file(path, data)
    target = FunctionName(module_name(path), function)
    return Plugin(key, f"{path}:{function}", target, sources, _fingerprint(tuple(target), sources.fingerprint))


def _spec_of(package: str, folder: Path) -> ModuleSpec | None:
    """Python's description of a top-level package or module: in the config's ``folder``, or wherever it imports it."""
    if spec := PathFinder.find_spec(package, [str(folder), *sys.path]):
        return spec
    for finder in sys.meta_path:  # An editable install may have a finder of its own.
        if spec := finder.find_spec(package, None):
            return spec
    return None


def _folder_holding(package: str, config_folder: Path) -> Path | None:
    """The folder in which a top-level package or module lies. Nothing is imported to learn it."""
    spec = _spec_of(package, config_folder) if package else None
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place).absolute().parent if place else None


def _from_module(key: str, name: str, target: FunctionName, folder: Path, data: Sequence[Path]) -> Plugin:
    package = target.module.partition(".")[0]
    root = _folder_holding(package, folder)
    file = file_of(target.module, [root]) if root else None
    if root is None or file is None:
        raise ValueError(f'names the module "{target.module}", which cannot be found. A file\'s name must end in .py')
    if is_installed(file):  # The workers have it too, so its files only go into the fingerprint.
        sources = collect(target.module, file, [root], data, only=package)
        travelling = Sources()
    else:
        sources = collect(target.module, file, [root], data)
        travelling = sources
    return Plugin(key, name, target, travelling, _fingerprint(target.module, target.function, sources.fingerprint))


def from_name(key: str, name: str, folder: Path, data: Sequence[Path]) -> Plugin:
    """The plug-in of a ``name``: file.py:function, from the ``folder``, or package.module:function.

    ``data`` are the further files that it reads.
    """
    place, _, function = name.strip().rpartition(":")
    if not place or not all(part.isidentifier() for part in function.split(".")):
        raise ValueError(f'is "{name}", but must be file.py:function or package.module:function')
    if place.endswith(".py"):
        return _from_file(key, place, function, folder, data)
    return _from_module(key, name, FunctionName(place, function), folder, data)


@contextmanager
def _pickling_by_value(sources: Sources) -> Iterator[None]:
    """Within, cloudpickle writes out what it needs of the user's modules, and not merely their names."""
    files = set(sources.modules.values())
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            # A plain getattr would wake a library's lazy module.
            is_users = inspect.ismodule(module) and inspect.getattr_static(module, "__file__", None) in files
            if is_users and name == module.__name__ and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _pickled(function: Callable[..., Any], sources: Sources) -> bytes:
    """The function, with the user's modules as they are in memory.

    Where those hold something that cannot be pickled it has only their names, and a worker imports the ``sources``.
    """
    with suppress(Exception), _pickling_by_value(sources):
        return cloudpickle.dumps(function)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(f"cannot be sent to workers ({error}). Put it in a file, as file.py:function") from None


def _definition_of(function: Callable[..., Any]) -> Any:
    """The function or the class that the user wrote, behind any partial, decorator or instance."""
    inner = function.func if isinstance(function, partial) else function
    inner = inspect.unwrap(inner)
    return inner if hasattr(inner, "__qualname__") else type(inner)


def _sources_of_definition(definition: Any, data: Sequence[Path]) -> Sources:
    with suppress(TypeError, OSError):  # It may have been typed in a notebook.
        path = Path(inspect.getfile(definition)).absolute()
        if path.suffix == ".py" and not is_installed(path):
            return _sources_of_file(path, data)
    return Sources(contents={str(file): file.read_bytes() for file in data})


def from_function(key: str, function: Callable[..., Any], data: Sequence[Path]) -> Plugin:
    """The plug-in of a function, or of any other callable, that a Python program gives."""
    definition = _definition_of(function)
    sources = _sources_of_definition(definition, data)
    pickled = _pickled(function, sources)
    name = f"{definition.__module__}:{definition.__qualname__}"
    return Plugin(key, name, pickled, sources, _fingerprint(pickled, sources.fingerprint), original=function)
