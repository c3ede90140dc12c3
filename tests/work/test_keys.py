"""A stage's key follows the code that the stage can run, and no other."""

import shutil
import subprocess
import sys

import pytest

from hh4b_coffea.work.code_digests import PACKAGE, files_behind

KEY_OF_THE_TRAINING = """
from hh4b_coffea.background.methods.odds import learn_odds
from hh4b_coffea.work.keys import digest
print(digest(learn_odds))
"""


def folders_behind(module):
    return {file.relative_to(PACKAGE).parts[0] for file in files_behind(f"hh4b_coffea.{module}")}


@pytest.mark.parametrize("module", ["analysis.modelling", "selection.running", "coverage.tasks", "stats.inference"])
def test_no_computing_stage_depends_on_how_results_look(module):
    assert not folders_behind(module) & {"plots", "report", "outputs", "cli"}


def test_an_import_within_a_function_counts():
    assert PACKAGE / "background/networks/paper/network.py" in files_behind("hh4b_coffea.background.networks.learning")


def test_a_colour_changes_no_key_of_a_training_but_its_own_code_does(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("*.nb?"))

    def key_after_editing(name):
        with (copy / name).open("a") as file:
            file.write("# edited\n")
        return subprocess.check_output([sys.executable, "-c", KEY_OF_THE_TRAINING], cwd=tmp_path)

    first = key_after_editing("cli/terminal.py")
    assert key_after_editing("plots/looks.py") == first
    assert key_after_editing("background/networks/event/tail.py") != first
