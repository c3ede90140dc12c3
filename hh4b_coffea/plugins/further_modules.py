"""The user's own modules that a plug-in imports from elsewhere than beside it, as through ``sys.path``.

They do not travel with it, but an edit to one must redo what depends on the plug-in.
"""

import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

import xxhash

from hh4b_coffea.errors import UserError
from hh4b_coffea.plugins.sources import THIS_PACKAGE, Sources, file_of, is_installed, needed_modules

_first_seen: dict[Path, str] = {}  # The digest of each file that this process has imported.


def _users_file(module: str) -> Path | None:
    """The file of a module, if it is neither a library's nor ours. Nothing is imported to learn it."""
    package = module.partition(".")[0]
    if package in ("", "__main__", THIS_PACKAGE):
        return None
    try:
        spec = find_spec(package)
    except ValueError:  # A module that some code has made.
        return None
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin if spec.has_location else None)
    if not place or is_installed(Path(place)):
        return None
    return file_of(module, [Path(place).absolute().parent])


def _digest(module: str, file: Path, code: bytes) -> str:
    digest = xxhash.xxh3_128_hexdigest(code)
    if module not in sys.modules:
        _first_seen.pop(file, None)
    elif _first_seen.setdefault(file, digest) != digest:
        raise UserError(f"{file} was edited after Python had imported it. Start Python again")
    return digest


def further_digests(sources: Sources, imported: Iterable[str]) -> list[str]:
    """A digest of each such module that the ``sources`` name, at any depth, or that running them has ``imported``."""
    waiting = list(imported)
    for module, path in sources.modules.items():
        waiting += needed_modules(module, Path(path), sources.contents[path])
    seen = set(sources.modules)
    digests = []
    while waiting:
        module = waiting.pop()
        if module in seen:
            continue
        seen.add(module)
        if file := _users_file(module):
            code = file.read_bytes()
            digests.append(_digest(module, file, code))
            waiting += needed_modules(module, file, code)
    return sorted(digests)
