"""The files that a plug-in is made of, found without running any of them."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import xxhash

_OURS = __name__.partition(".")[0]


@dataclass(frozen=True)
class Sources:
    """``modules`` has the path of each module by its name, and ``contents`` the bytes at each path.

    A path that is no module's is of a data file.
    """

    modules: dict[str, str] = field(default_factory=dict)
    contents: dict[str, bytes] = field(default_factory=dict)

    @cached_property
    def fingerprint(self) -> str:
        hashes = [(path, xxhash.xxh3_128_hexdigest(content)) for path, content in sorted(self.contents.items())]
        return xxhash.xxh3_128_hexdigest(repr(hashes).encode())


def is_installed(path: Path) -> bool:
    """Whether a file is of a library, which the workers must have too."""
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or path.is_relative_to(Path(ast.__file__).parent)


def module_name(path: Path) -> tuple[str, Path]:
    """A file's name as a module, and the folder from which it has that name."""
    parts, root = [] if path.stem == "__init__" else [path.stem.replace(".", "_")], path.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        parts, root = [root.name, *parts], root.parent
    return ".".join(parts), root


def file_of(module: str, roots: Sequence[Path]) -> Path | None:
    stems = (root.joinpath(*module.split(".")) for root in roots)
    return next((one for stem in stems for one in (stem / "__init__.py", Path(f"{stem}.py")) if one.is_file()), None)


def _with_parents(module: str) -> list[str]:
    parts = module.split(".")
    return [".".join(parts[: k + 1]) for k in range(len(parts))]


def _imported(code: bytes, package: str) -> Iterator[str]:
    """Every name that may be a module, from imports at any depth. A syntax error shows when the code is run."""
    try:
        nodes = list(ast.walk(ast.parse(code)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            yield from (".".join(filter(None, [start, node.module, alias.name])) for alias in node.names)


def collect(module: str, path: Path, roots: Sequence[Path], data: Sequence[Path], only: str | None = None) -> Sources:
    """A module, all that it imports from the ``roots``, and some ``data`` files. ``only`` keeps to one package."""
    modules: dict[str, str] = {}
    contents = {str(one): one.read_bytes() for one in data}
    waiting = [(module, path), *((module_name(one)[0], one) for one in data if one.suffix == ".py")]
    while waiting:
        name, file = waiting.pop()
        if name in modules:
            continue
        modules[name], contents[str(file)] = str(file), file.read_bytes()
        package = name if file.stem == "__init__" else name.rpartition(".")[0]
        for whole in (name, *_imported(contents[str(file)], package)):
            top = whole.partition(".")[0]
            if top != _OURS and only in (None, top):
                waiting += [(one, found) for one in _with_parents(whole) if (found := file_of(one, roots))]
    return Sources(modules, contents)
