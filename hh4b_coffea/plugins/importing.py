"""Importing a plug-in's modules from the bytes that travel with it, in any process.

They are in ``sys.modules`` only while the plug-in runs. So an edited module is never confused with its older self, nor
one analysis's ``helpers.py`` with another's.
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

from hh4b_coffea.plugins.sources import Sources


def _is_at(path: str, content: bytes) -> bool:
    try:
        return Path(path).read_bytes() == content
    except OSError:
        return False


class _Importer(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """Where the data files are not at their own paths, all files are copied under a temporary folder, so that a path
    from ``__file__`` still leads to them.
    """

    def __init__(self, sources: Sources) -> None:
        self.loaded: dict[str, ModuleType] = {}
        places = {path: path for path in sources.contents}
        data = sources.contents.keys() - sources.modules.values()
        if not all(_is_at(path, sources.contents[path]) for path in data):
            self._copy = TemporaryDirectory(prefix="hh4b-plugin-")
            places = {path: str(Path(self._copy.name, *Path(path).parts[1:])) for path in places}
            for path, place in places.items():
                Path(place).parent.mkdir(parents=True, exist_ok=True)
                Path(place).write_bytes(sources.contents[path])
        self._paths = {name: places[path] for name, path in sources.modules.items()}
        self._contents = {places[path]: content for path, content in sources.contents.items()}
        parents = {name.rsplit(".", k)[0] for name in self._paths for k in range(name.count(".") + 1)}
        self.names = sorted(parents)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self._paths:
            return spec_from_file_location(fullname, self._paths[fullname], loader=self)
        return ModuleSpec(fullname, None, is_package=True) if fullname in self.names else None  # A folder alone.

    def get_filename(self, fullname: str) -> str:
        return self._paths[fullname]

    def get_data(self, path: str) -> bytes:
        return self._contents[path] if path in self._contents else Path(path).read_bytes()


_importers: dict[str, _Importer] = {}


@contextmanager
def importable(sources: Sources) -> Iterator[None]:
    """Each module runs once in a process. Only one thread may be within at a time."""
    if sources.fingerprint not in _importers:
        _importers[sources.fingerprint] = _Importer(sources)
    importer = _importers[sources.fingerprint]
    if importer in sys.meta_path:
        yield
        return
    displaced = {name: sys.modules.pop(name) for name in importer.names if name in sys.modules}
    sys.modules.update(importer.loaded)
    sys.meta_path.insert(0, importer)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        importer.loaded = {name: sys.modules.pop(name) for name in importer.names if name in sys.modules}
        sys.modules.update(displaced)
