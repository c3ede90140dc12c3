"""The files that a plug-in is made of, found without running any of them."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import xxhash

THIS_PACKAGE = __name__.partition(".")[0]
_STANDARD_LIBRARY = Path(ast.__file__).parent


@dataclass(frozen=True)
class Sources:
    """A plug-in's files. ``modules`` has the path of each module by its name, and ``contents`` the bytes at each path.

    A path that is no module's is of a data file.
    """

    modules: dict[str, str] = field(default_factory=dict)
    contents: dict[str, bytes] = field(default_factory=dict)

    @property
    def data_files(self) -> set[str]:
        return self.contents.keys() - self.modules.values()

    @cached_property
    def fingerprint(self) -> str:
        """A digest of every file's path and bytes."""
        hashes = [(path, xxhash.xxh3_128_hexdigest(content)) for path, content in sorted(self.contents.items())]
        return xxhash.xxh3_128_hexdigest(repr(hashes).encode())


def is_installed(path: Path) -> bool:
    """Whether a file is of a library, which the workers must have too."""
    return "site-packages" in path.parts or "dist-packages" in path.parts or path.is_relative_to(_STANDARD_LIBRARY)


def root_of(path: Path) -> Path:
    """The folder from which Python would import a file: the first one above it that is no package."""
    root = path.parent
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root = root.parent
    return root


def module_name(path: Path) -> str:
    """A file's name as a module, such as package.module."""
    parts = list(path.parent.relative_to(root_of(path)).parts)
    if path.stem != "__init__":
        parts.append(path.stem.replace(".", "_"))
    return ".".join(parts)


def file_of(module: str, roots: Sequence[Path]) -> Path | None:
    """A module's file, in the first of the ``roots`` that has it."""
    for root in roots:
        stem = root.joinpath(*module.split("."))
        for file in (stem / "__init__.py", Path(f"{stem}.py")):
            if file.is_file():
                return file
    return None


def with_parents(module: str) -> list[str]:
    """All that importing a module imports: for a.b.c, these are a, a.b and a.b.c."""
    parts = module.split(".")
    return [".".join(parts[:length]) for length in range(1, len(parts) + 1)]


def _imported_names(code: bytes, package: str) -> Iterator[str]:
    """Every name that may be a module, from imports at any depth. Relative ones start from the ``package``."""
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # It shows when the code is run.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package.rsplit(".", node.level - 1)[0] if node.level else ""
            for alias in node.names:
                yield ".".join(part for part in (start, node.module, alias.name) if part)


def needed_modules(module: str, file: Path, code: bytes) -> Iterator[str]:
    """The names of a module's own packages, and of all that it may import."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    for name in (module, *_imported_names(code, package)):
        yield from with_parents(name)


def collect(module: str, path: Path, roots: Sequence[Path], data: Sequence[Path], only: str | None = None) -> Sources:
    """The ``module`` at a ``path``, all that it imports from the ``roots``, and some ``data`` files.

    With ``only``, imports from any other top-level package are not followed. A data file in Python is a module too.
    """
    modules: dict[str, str] = {}
    contents = {str(file): file.read_bytes() for file in data}
    waiting = [(module, path)]
    waiting += [(module_name(file), file) for file in data if file.suffix == ".py"]
    while waiting:
        name, file = waiting.pop()
        if name in modules:
            continue
        code = file.read_bytes()
        modules[name] = str(file)
        contents[str(file)] = code
        for needed in needed_modules(name, file, code):
            package = needed.partition(".")[0]
            if package == THIS_PACKAGE or only not in (None, package):
                continue
            if needed_file := file_of(needed, roots):
                waiting.append((needed, needed_file))
    return Sources(modules, contents)
