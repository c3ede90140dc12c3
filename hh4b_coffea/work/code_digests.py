"""Digests of the package's own source, so that a stored result is never taken for that of other code."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def _file_of(module: str) -> Path | None:
    """The source of one of our modules. None for any other name."""
    package, *folders = module.split(".")
    if package != PACKAGE.name:
        return None
    path = PACKAGE.joinpath(*folders)
    for file in (path / "__init__.py", path.with_suffix(".py")):
        if file.is_file():
            return file
    return None


def _imported_names(node: ast.AST) -> Iterator[str]:
    """All that the statements under a node may import when they run. Some of the names are not modules.

    It sees import statements with absolute names, anywhere. So a stage's code must not use ``import_module``.
    """
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported_names(child)


@cache
def _imported_files(file: Path) -> set[Path]:
    """Those of our files that this one imports itself."""
    names = _imported_names(ast.parse(file.read_bytes()))
    return set(filter(None, map(_file_of, names)))


def files_behind(module: str) -> set[Path]:
    """The source of one of our modules, and of all those that it imports, directly or not."""
    start = _file_of(module)
    reached: set[Path] = set()
    waiting = [start] if start else []
    while waiting:
        file = waiting.pop()
        if file not in reached:
            reached.add(file)
            waiting += _imported_files(file)
    return reached


def _digest_of(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


@cache
def module_digest(module: str) -> str:
    """A digest of all our code that a module can run."""
    return _digest_of(files_behind(module))


@cache
def package_digest() -> str:
    """A digest of the whole package. Unlike the version number, it also changes between releases."""
    return _digest_of(PACKAGE.rglob("*.py"))
