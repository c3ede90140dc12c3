"""Rules that keep the package readable."""

import ast
from collections import Counter

from hh4b_coffea.background.methods.catalogue import METHODS
from tests.support.ntuples import ROOT

NODES = [node for path in (ROOT / "hh4b_coffea").rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]


def test_no_two_classes_share_a_name():
    names = Counter(node.name for node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_finds_a_methods_kind_from_its_name():
    compared = [part for node in NODES if isinstance(node, ast.Compare) for part in (node.left, *node.comparators)]
    assert [part.value for part in compared if isinstance(part, ast.Constant) and part.value in METHODS] == []
