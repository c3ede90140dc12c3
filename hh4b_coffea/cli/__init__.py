"""The command line. It imports nothing heavy until a command needs it.

This module reads the arguments, and turns an error into one line. Each command is the function of its name in
``commands.py``.
"""

import faulthandler
import io
import logging
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

from hh4b_coffea import __version__
from hh4b_coffea.errors import CertificateError, UserError


def _add_config(command: ArgumentParser) -> None:
    command.add_argument("config", type=Path, metavar="CONFIG")


def _add_run_options(command: ArgumentParser, out: str) -> None:
    """Where the results go, which by default is the folder ``out``, and where the work runs."""
    command.add_argument(
        "--out", type=Path, default=Path(out), metavar="DIR", help=f"the output folder (default: {out})"
    )
    command.add_argument(
        "--executor", choices=("iterative", "futures", "dask"), help="where work runs (default: futures)"
    )
    command.add_argument("--workers", type=int, metavar="N", help="how many cores to use (default: all)")
    command.add_argument("--scheduler", metavar="ADDRESS", help="join this dask cluster instead of starting one")


def _demo_arguments(demo: ArgumentParser) -> None:
    _add_run_options(demo, "demo")
    demo.add_argument("--inputs-only", action="store_true", help="write the ntuples and their config, and run nothing")


def _init_arguments(init: ArgumentParser) -> None:
    init.add_argument(
        "file", nargs="?", type=Path, default=Path("config.yaml"), metavar="FILE", help="default: config.yaml"
    )


def _check_arguments(check: ArgumentParser) -> None:
    _add_config(check)
    check.add_argument("--workers", type=int, metavar="N", help="how many cores the run would use (default: all)")


def _run_arguments(run: ArgumentParser) -> None:
    _add_config(run)
    _add_run_options(run, "results")


def _tune_arguments(tune: ArgumentParser) -> None:
    _add_config(tune)
    _add_run_options(tune, "results")
    tune.add_argument(
        "--radius", type=float, nargs="+", default=[0.4, 1.0], help="transport radii (default: %(default)s)"
    )
    tune.add_argument("--knn-radius", type=float, nargs="+", default=[0.4, 1.0, 1.6, 2.75], help="default: %(default)s")
    tune.add_argument("--k", type=int, nargs="+", default=[1, 3, 6, 10, 20], help="default: %(default)s")


def _coverage_arguments(coverage: ArgumentParser) -> None:
    _add_config(coverage)
    _add_run_options(coverage, "coverage")
    coverage.add_argument("--analyses", type=int, default=60, metavar="N", help="how many (default: %(default)s)")
    coverage.add_argument(
        "--size", type=float, metavar="SHARE", help="of your data, in each (default: the most, up to 20,000 in the SR)"
    )


def _apply_arguments(apply: ArgumentParser) -> None:
    apply.add_argument("results", type=Path, metavar="RESULTS", help="the output folder of a run")
    apply.add_argument("files", nargs="+", metavar="FILE", help="more data: paths, patterns, URLs or lists of files")
    apply.add_argument("--year", metavar="YEAR", help="theirs, if the run had several")
    _add_run_options(apply, "applied")


def _hepdata_arguments(hepdata: ArgumentParser) -> None:
    hepdata.add_argument("results", type=Path, metavar="RESULTS", help="the output folder of a run")
    hepdata.add_argument(
        "--out", type=Path, default=Path("hepdata"), metavar="DIR", help="a new folder (default: hepdata)"
    )


def _compare_arguments(compare: ArgumentParser) -> None:
    compare.add_argument("first", type=Path, metavar="A", help="the output folder of a run")
    compare.add_argument("second", type=Path, metavar="B", help="that of another")
    compare.add_argument(
        "--out", type=Path, default=Path("comparison"), metavar="DIR", help="the output folder (default: comparison)"
    )


def _named_factor(text: str) -> tuple[str, float]:
    name, _, factor = text.partition("=")
    if not re.fullmatch(r"\d*\.?\d+", factor):
        raise ArgumentTypeError(f"{text!r} must be such as extrapolation=0.5")
    return name, float(factor)


def _project_arguments(project: ArgumentParser) -> None:
    project.add_argument("results", type=Path, metavar="RESULTS", help="the output folder of a run")
    project.add_argument("--luminosity", type=float, nargs="+", required=True, metavar="L", help="in inverse fb")
    project.add_argument(
        "--uncertainties",
        choices=("kept", "scaled", "removed"),
        default="kept",
        help="those that are not statistical; scaled ones shrink as those do (default: %(default)s)",
    )
    project.add_argument(
        "--scale",
        type=_named_factor,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=FACTOR",
        help="multiply one source or parameter by a factor of its own",
    )
    project.add_argument("--present", type=float, metavar="L", help="the run's luminosity, if its config gives none")


# Each command's name, its line of help, and the function that adds its arguments.
_COMMANDS = (
    ("demo", "simulate small toy ntuples and run everything on them", _demo_arguments),
    ("init", "write a commented config", _init_arguments),
    ("check", "validate the config, open the inputs, and say what would run", _check_arguments),
    ("run", "select events, model the background, and write weights, histograms and a report", _run_arguments),
    ("apply", "select more files as a run did its data, and weight them with its model", _apply_arguments),
    ("tune", "compare radii and k by predicting the inner half of the CR from the outer", _tune_arguments),
    ("coverage", "test the analysis on pseudo-experiments from your three-tag data", _coverage_arguments),
    ("compare", "set two runs side by side, and say what differs by more than training noise", _compare_arguments),
    ("project", "print a run's expected limits at other luminosities", _project_arguments),
    ("hepdata", "write a run's limits, scans, yields and likelihood for HEPData", _hepdata_arguments),
)


def _parser() -> ArgumentParser:
    description = "Predict the four-tag background of an HH to 4b search from three-tag events."
    parser = ArgumentParser(prog="hh4b", description=description)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in _COMMANDS:
        add_arguments(commands.add_parser(name, help=summary))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``hh4b`` with these arguments, or else with those of the process, and return its exit status.

    That is 0 for success, 2 for a mistake of the user's, 130 for an interruption, and 1 for any other failure.
    """
    options = _parser().parse_args(arguments)
    # A finished run must not fail over a path that the locale cannot spell.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    faulthandler.enable(2)  # If a plug-in crashes this very process, stderr then shows the line.
    # dask logs tracebacks of its own when the scheduler goes away, which our message says better.
    logging.getLogger("distributed.client").addFilter(lambda record: record.exc_info is None)
    try:
        from hh4b_coffea.cli import commands

        getattr(commands, options.command)(options)
    except UserError as error:
        return _fail(str(error), 2)
    except CertificateError as error:
        return _fail(str(error), 1)
    except OSError as error:
        return _fail(f"{error}. Finished stages are kept: mend the cause and run the same command again.", 1)
    except BrokenExecutor as error:
        remedy = "more memory for each worker" if getattr(options, "scheduler", None) else "fewer --workers"
        message = f"a worker died, most likely for lack of memory. Run the same command with {remedy}."
        return _fail(" ".join([message, *getattr(error, "__notes__", [])]), 1)
    except MemoryError:
        return _fail("out of memory. Finished stages are kept: run the same command with more, or fewer --workers.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted. The same command carries on from the finished stages.", 130)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"hh4b: error: {message}", file=sys.stderr)
    return status
