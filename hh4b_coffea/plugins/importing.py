"""Importing a plug-in's modules from the bytes that travel with it, in any process.

They are in ``sys.modules`` only while the plug-in runs. So an edited module is never confused with its older self, nor
one analysis's ``helpers.py`` with another's.

cloudpickle cannot do this for us. It sends the objects that a function refers to, and no files. So a worker would lack
a module that is imported inside a function, a function under ``functools.cache``, and every data file.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from hh4b_coffea.plugins.sources import Sources, with_parents


def _is_at(path: str, content: bytes) -> bool:
    """Whether this machine has a file with this content at this path."""
    try:
        return Path(path).read_bytes() == content
    except OSError:
        return False


def _copy_into(folder: Path, sources: Sources) -> dict[str, str]:
    """Writes each file under the ``folder``, as if that were the root. Returns the path of each one's copy."""
    copies = {}
    for path, content in sources.contents.items():
        copy = folder.joinpath(*Path(path).parts[1:])
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
        copies[path] = str(copy)
    return copies


class _Importer(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Finds and loads the modules of one ``Sources``, for Python's ``import``.

    ``names`` are those that it answers to, and ``loaded`` keeps its modules between the plug-in's calls.

    Where the data files are not at their own paths, all files are copied under a temporary folder, so that a path from
    ``__file__`` still leads to them.
    """

    def __init__(self, sources: Sources) -> None:
        if all(_is_at(path, sources.contents[path]) for path in sources.data_files):
            local_paths = {path: path for path in sources.contents}
        else:
            self._copies = TemporaryDirectory(prefix="hh4b-plugin-")  # It lasts as long as this importer.
            local_paths = _copy_into(Path(self._copies.name), sources)
        self._paths = {name: local_paths[path] for name, path in sources.modules.items()}
        self._contents = {local_paths[path]: content for path, content in sources.contents.items()}
        self.names = sorted({name for module in sources.modules for name in with_parents(module)})
        self.loaded: dict[str, ModuleType] = {}

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self._paths:
            return spec_from_file_location(fullname, self._paths[fullname], loader=self)
        if fullname in self.names:  # A folder with no __init__.py.
            return ModuleSpec(fullname, None, is_package=True)
        return None

    def get_filename(self, fullname: str) -> str:
        return self._paths[fullname]

    def get_data(self, path: str) -> bytes:
        return self._contents[path] if path in self._contents else Path(path).read_bytes()


_importers: dict[str, _Importer] = {}  # By the fingerprint of their sources.


def _take_out(names: list[str]) -> dict[str, ModuleType]:
    """Removes these modules from ``sys.modules``, and returns those that were there."""
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


@contextmanager
def importable(sources: Sources) -> Iterator[None]:
    """Within, ``import`` finds the modules of the ``sources``, before any others of their names.

    Each module runs once in a process. Only one thread may be within at a time.
    """
    if sources.fingerprint not in _importers:
        _importers[sources.fingerprint] = _Importer(sources)
    importer = _importers[sources.fingerprint]
    if importer in sys.meta_path:  # The caller is within already.
        yield
        return
    displaced = _take_out(importer.names)
    sys.modules.update(importer.loaded)
    sys.meta_path.insert(0, importer)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        importer.loaded = _take_out(importer.names)
        sys.modules.update(displaced)
