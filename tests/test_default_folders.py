"""The commands' default folders must not be imported as packages."""

import subprocess
import sys

import pytest
from ntuples import ROOT

STORED = ROOT / "tests" / "stored" / "format_3"


def python(program, folder, *options):
    done = subprocess.run([sys.executable, *options, "-c", program], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_results_open_beside_every_default_folder(tmp_path):
    for name in ("coverage", "demo", "hepdata", "results"):
        (tmp_path / name).mkdir()
    program = f"import hh4b_coffea; print(hh4b_coffea.load({str(STORED)!r}).summary['format_version']); import numba"
    assert python(program, tmp_path) == "3"


@pytest.mark.parametrize(
    ("before", "after", "outcome"),
    [
        ("os.mkdir('coverage')", "", "absent"),
        ("", "os.mkdir('coverage')", "absent"),
        ("os.mkdir('coverage'); open('coverage/__init__.py', 'w').close()", "", "imported"),
    ],
)
def test_only_a_real_package_is_imported_as_coverage(tmp_path, before, after, outcome):
    program = f"""
import importlib, os, sys
sys.path.append({str(ROOT)!r})
{before}
importlib.invalidate_caches()
import hh4b_coffea
{after}
importlib.invalidate_caches()
try:
    import coverage
    print("imported")
except ImportError:
    print("absent")
"""
    without_installed_packages = "-S"
    assert python(program, tmp_path, without_installed_packages) == outcome
