"""pyproject.toml declares every package that the project imports."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from tests.support.ntuples import ROOT

pytestmark = pytest.mark.slow

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
# ROOT is not on PyPI. Only the script that once made a test's input file uses it.
NOT_ON_PYPI = {"ROOT"}


def normalised(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_in(folder):
    nodes = (node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes())))
    modules = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
    ours = {"hh4b_coffea", "tests", *(path.stem for path in (ROOT / "processors").glob("*.py"))}
    return {module.split(".")[0] for module in modules} - set(sys.stdlib_module_names) - ours - NOT_ON_PYPI


@pytest.mark.parametrize(
    ("folder", "extras"), [("hh4b_coffea", ["energyflow", "hepdata"]), ("processors", ["test"]), ("tests", ["test"])]
)
def test_every_import_is_declared(folder, extras):
    requirements = PROJECT["dependencies"] + [
        line for extra in extras for line in PROJECT["optional-dependencies"][extra]
    ]
    declared, providers = set(map(normalised, requirements)), packages_distributions()
    undeclared = [
        name for name in imported_in(folder) if not declared & set(map(normalised, providers.get(name, [name])))
    ]
    assert undeclared == []
