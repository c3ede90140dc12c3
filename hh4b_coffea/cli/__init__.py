"""The command line. It imports nothing heavy until a command needs it."""

import argparse
import io
import logging
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

from hh4b_coffea import __version__
from hh4b_coffea.errors import CertificateError, UserError


def _add_run_options(command: argparse.ArgumentParser, out: str) -> None:
    command.add_argument(
        "--out", type=Path, default=Path(out), metavar="DIR", help=f"the output folder (default: {out})"
    )
    command.add_argument(
        "--executor", choices=("iterative", "futures", "dask"), help="where work runs (default: futures)"
    )
    command.add_argument("--workers", type=int, metavar="N", help="how many cores to use (default: all)")
    command.add_argument("--scheduler", metavar="ADDRESS", help="join this dask cluster instead of starting one")


def _parser() -> argparse.ArgumentParser:
    description = "Predict the four-tag background of an HH to 4b search from three-tag events."
    parser = argparse.ArgumentParser(prog="hh4b", description=description)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="simulate small toy ntuples and run everything on them")
    _add_run_options(demo, "demo")
    demo.add_argument("--inputs-only", action="store_true", help="write the ntuples and their config, and run nothing")
    init = commands.add_parser("init", help="write a commented config")
    init.add_argument(
        "file", nargs="?", type=Path, default=Path("config.yaml"), metavar="FILE", help="default: config.yaml"
    )
    check = commands.add_parser("check", help="validate the config, open the inputs, and say what would run")
    run = commands.add_parser(
        "run", help="select events, model the background, and write weights, histograms and a report"
    )
    tune = commands.add_parser("tune", help="compare radii and k by predicting the inner half of the CR from the outer")
    coverage = commands.add_parser("coverage", help="test the analysis on pseudo-experiments from your three-tag data")
    for command in (check, run, tune, coverage):
        command.add_argument("config", type=Path, metavar="CONFIG")
    check.add_argument("--workers", type=int, metavar="N", help="how many cores the run would use (default: all)")
    for command in (run, tune):
        _add_run_options(command, "results")
    _add_run_options(coverage, "coverage")
    coverage.add_argument("--analyses", type=int, default=60, metavar="N", help="how many (default: %(default)s)")
    coverage.add_argument(
        "--size", type=float, metavar="SHARE", help="of your data, in each (default: the most, up to 20,000 in the SR)"
    )
    tune.add_argument(
        "--radius", type=float, nargs="+", default=[0.4, 1.0], help="transport radii (default: %(default)s)"
    )
    tune.add_argument("--knn-radius", type=float, nargs="+", default=[0.4, 1.0, 1.6, 2.75], help="default: %(default)s")
    tune.add_argument("--k", type=int, nargs="+", default=[1, 3, 6, 10, 20], help="default: %(default)s")
    hepdata = commands.add_parser("hepdata", help="write a run's limits, scans, yields and likelihood for HEPData")
    hepdata.add_argument("results", type=Path, metavar="RESULTS", help="the output folder of a run")
    hepdata.add_argument(
        "--out", type=Path, default=Path("hepdata"), metavar="DIR", help="a new folder (default: hepdata)"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    # A finished run must not fail over a path that the locale cannot spell.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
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
    except BrokenExecutor:
        remedy = "more memory for each worker" if getattr(options, "scheduler", None) else "fewer --workers"
        return _fail(f"a worker died, most likely for lack of memory. Run the same command with {remedy}.", 1)
    except MemoryError:
        return _fail("out of memory. Finished stages are kept: run the same command with more, or fewer --workers.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted. The same command carries on from the finished stages.", 130)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"hh4b: error: {message}", file=sys.stderr)
    return status
