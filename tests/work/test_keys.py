"""A stage's key follows the code that the stage can run, and no other."""

import shutil
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from hh4b_coffea.background.networks.event.tail import Ramp, fit_ramp
from hh4b_coffea.background.options import Transport
from hh4b_coffea.work import keys, stages
from hh4b_coffea.work.code_digests import PACKAGE, files_behind, module_digest
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.tasks import Threads
from hh4b_coffea.work.user_code import UserCode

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


@pytest.mark.slow
def test_a_colour_changes_no_key_of_a_training_but_its_own_code_does(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("*.nb?"))

    def key_after_editing(name):
        with (copy / name).open("a") as file:
            file.write("# edited\n")
        return subprocess.check_output([sys.executable, "-c", KEY_OF_THE_TRAINING], cwd=tmp_path)

    first = key_after_editing("cli/terminal.py")
    assert key_after_editing("plots/looks.py") == first
    assert key_after_editing("background/networks/event/tail.py") != first


def test_the_selection_depends_on_the_executors_that_join_its_chunks():
    assert PACKAGE / "work/coffea_executors.py" in files_behind("hh4b_coffea.selection.running")


class SomeUserCode(UserCode):
    fingerprint = "unchanged"
    running = refusal = None


@pytest.mark.parametrize(
    ("value", "module"),
    [
        ([Ramp()], Ramp.__module__),
        ({"settings": Transport()}, Transport.__module__),
        (SomeUserCode(), __name__),
        (partial(sorted, key=fit_ramp), fit_ramp.__module__),
    ],
    ids=["a named tuple", "settings", "a plug-in", "a function that a partial passes on"],
)
def test_code_that_comes_with_an_input_counts(value, module, monkeypatch):
    before = keys.digest(value)
    monkeypatch.setattr(keys, "module_digest", lambda name: "edited" if name == module else module_digest(name))
    assert keys.digest(value) != before


def test_the_pool_of_a_partial_changes_no_key():
    assert keys.digest(partial(fit_ramp, pool=Threads(2))) == keys.digest(fit_ramp)


def test_another_version_of_a_library_reuses_no_stage(tmp_path, monkeypatch):
    kept = stages.Stages(tmp_path, Reporter(quiet=True))
    kept.save("sum", "key", np.ones(1))
    assert kept.load("sum", "key") == 1
    upgraded = stages.versions() | {"numpy": "99"}
    monkeypatch.setattr(stages, "versions", lambda: upgraded)
    assert kept.load("sum", "key") is None
