"""From what a config names to a ``Plugin``. Errors are ``ValueError``, with messages that follow the key."""

import inspect
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import cloudpickle
import xxhash

from hh4b_coffea.plugins.plugin import Plugin
from hh4b_coffea.plugins.sources import Sources, collect, file_of, is_installed, module_name


def _fingerprint(*parts: object) -> str:
    return xxhash.xxh3_128_hexdigest(repr(parts).encode())


def _of_file(path: Path, data: Sequence[Path]) -> Sources:
    module, root = module_name(path)
    return collect(module, path, [path.parent, root], data)


def _root_of(package: str, folder: Path) -> Path | None:
    """The folder that holds a package or a module: the config's, or one from which Python would import it."""
    of_editable_installs = (finder.find_spec(package, None) for finder in sys.meta_path)
    spec = PathFinder.find_spec(package, [str(folder), *sys.path]) or next(filter(None, of_editable_installs), None)
    place = next(iter(spec.submodule_search_locations or ()), spec.origin) if spec else None
    return Path(place).absolute().parent if place else None


def named(key: str, name: str, folder: Path, data: Sequence[Path]) -> Plugin:
    """``name`` is file.py:function, from the ``folder``, or package.module:function."""
    place, _, function = name.strip().rpartition(":")
    if not (place and all(map(str.isidentifier, function.split(".")))):
        raise ValueError(f'is "{name}", but must be file.py:function or package.module:function')
    if place.endswith(".py"):
        path = Path(os.path.abspath(folder / os.path.expanduser(place)))  # noqa: PTH100, PTH111
        if not path.is_file():
            raise ValueError(f"names {path}, which does not exist")
        sources, target = _of_file(path, data), (module_name(path)[0], function)
        return Plugin(key, f"{path}:{function}", target, sources, _fingerprint(target, sources.fingerprint))
    package = place.partition(".")[0]
    root = _root_of(package, folder) if package else None
    if root is None or (file := file_of(place, [root])) is None:
        raise ValueError(f'names the module "{place}", which cannot be found. A file\'s name must end in .py')
    sources = collect(place, file, [root], data, only=package if is_installed(file) else None)
    fingerprint = _fingerprint(place, function, sources.fingerprint)
    return Plugin(key, name, (place, function), Sources() if is_installed(file) else sources, fingerprint)


def _pickled(function: Callable[..., Any], sources: Sources) -> bytes:
    """With the user's modules as they are in memory, where those can be pickled; or else by their names."""
    files, registered = set(sources.modules.values()), cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            is_own = inspect.ismodule(module) and inspect.getattr_static(module, "__file__", None) in files
            if is_own and name == module.__name__ and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(function)
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(f"cannot be sent to workers ({error}). Put it in a file, as file.py:function") from None


def given(key: str, function: Callable[..., Any], data: Sequence[Path]) -> Plugin:
    """A function, or any other callable, from a Python program."""
    inner = inspect.unwrap(function.func if isinstance(function, partial) else function)
    named_part: Any = inner if hasattr(inner, "__qualname__") else type(inner)
    sources = Sources(contents={str(one): one.read_bytes() for one in data})
    with suppress(TypeError, OSError):  # It may have been typed in a notebook.
        path = Path(inspect.getfile(named_part)).absolute()
        if path.suffix == ".py" and not is_installed(path):
            sources = _of_file(path, data)
    payload = _pickled(function, sources)
    name = f"{named_part.__module__}:{named_part.__qualname__}"
    return Plugin(key, name, payload, sources, _fingerprint(payload, sources.fingerprint), original=function)
