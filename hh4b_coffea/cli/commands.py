"""What each command does: one function of its name, which takes the parsed command line.

Each imports what it needs only when it runs, so that no command waits for another's libraries.
"""

from argparse import Namespace
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

from hh4b_coffea.cli.after_a_run import (
    say_applied,
    say_closing,
    say_comparison,
    say_coverage,
    say_projections,
    say_tuning,
)
from hh4b_coffea.cli.terminal import say
from hh4b_coffea.errors import UserError
from hh4b_coffea.summary.run import Summary


def init(options: Namespace) -> None:
    """Write the commented template of a config. It never overwrites a file."""
    try:
        options.file.parent.mkdir(parents=True, exist_ok=True)
        with options.file.open("xb") as file:
            file.write((resources.files("hh4b_coffea.config") / "template.yaml").read_bytes())
    except OSError as error:
        raise UserError(f"cannot write {options.file}: {error.strerror}") from None
    say(f"Wrote {options.file}. Name your files in it, then run: hh4b check {options.file}")


def check(options: Namespace) -> None:
    """Validate the config, open its inputs, and say what a run would do."""
    from hh4b_coffea.config.loading import load_config
    from hh4b_coffea.ntuples.inputs import open_inputs
    from hh4b_coffea.preflight.check import check_lines
    from hh4b_coffea.work.executors import check_options
    from hh4b_coffea.work.machine import available_cores

    check_options(None, options.workers, None)
    config, folder = load_config(options.config)
    for plugin in config.used_plugins:
        plugin.require()
    inputs = open_inputs(config, folder)
    say(*inputs.describe())
    wording = config.wording
    for line in check_lines(inputs, config, options.workers or available_cores()):
        say(wording.reword(line))


def _run(config: Path, options: Namespace) -> None:
    from hh4b_coffea import pipeline

    result = pipeline.run(
        config, options.out, executor=options.executor, workers=options.workers, scheduler=options.scheduler
    )
    say_closing(Summary.read(result.summary), result.path)


def run(options: Namespace) -> None:
    """Run a whole analysis."""
    _run(options.config, options)


def apply(options: Namespace) -> None:
    """Weight further files with a run's model."""
    from hh4b_coffea.applying import apply_model
    from hh4b_coffea.preflight.job import Where

    where = Where(options.executor, options.workers, options.scheduler)
    say_applied(apply_model(options.results, options.files, options.year, options.out, where), options.out)


def demo(options: Namespace) -> None:
    """Write toy ntuples with a config for them, and unless told otherwise run it."""
    from hh4b_coffea.toy.demo import write_demo
    from hh4b_coffea.toy.examples import write_all_inputs

    if options.inputs_only:
        config = write_all_inputs(options.out)
        say(f"Wrote toy ntuples to {options.out / 'inputs'}, and a config for them to {config}.")
    else:
        _run(write_demo(options.out), options)


def coverage(options: Namespace) -> None:
    """Test the analysis on pseudo-experiments."""
    from hh4b_coffea.coverage.running import Campaign, run_coverage
    from hh4b_coffea.preflight.job import Where

    where = Where(options.executor, options.workers, options.scheduler)
    campaign = Campaign(options.analyses, options.size)
    say_coverage(run_coverage(options.config, options.out, campaign, where), options.out)


def compare(options: Namespace) -> None:
    """Set two runs side by side."""
    from hh4b_coffea.comparing.page import write_comparison

    say_comparison(write_comparison(options.first, options.second, options.out), options.out)


def project(options: Namespace) -> None:
    """Print a run's expected limits at other luminosities."""
    from hh4b_coffea import projecting

    scenario = projecting.Scenario(options.uncertainties, dict(options.scale))
    say_projections(list(projecting.project(options.results, options.luminosity, scenario, options.present)), scenario)


def hepdata(options: Namespace) -> None:
    """Turn an output folder into a HEPData submission."""
    if not find_spec("hepdata_lib"):
        raise UserError('this command needs the hepdata extra: pip install ".[hepdata]", or pip install hepdata-lib')
    from hh4b_coffea.outputs.hepdata import caveats, missing_likelihoods, write_submission
    from hh4b_coffea.outputs.stored import load

    result = load(options.results)
    write_submission(result, options.out)
    say(*caveats(Summary.read(result.summary)), *missing_likelihoods(result))
    say(f"Wrote {options.out / 'submission.yaml'}. HEPData's validator accepts it.")


def tune(options: Namespace) -> None:
    """Compare settings of the OT methods in the inner CR."""
    from hh4b_coffea import pipeline
    from hh4b_coffea.analysis.multijet.tuning import SettingsGrid
    from hh4b_coffea.preflight.job import Where

    radii = options.radius + options.knn_radius
    if not all(0.01 <= radius <= 100 for radius in radii) or min(options.k) < 1:
        raise UserError("--radius and --knn-radius must be from 0.01 to 100, and --k at least 1")
    where = Where(options.executor, options.workers, options.scheduler)
    grid = SettingsGrid(options.radius, options.knn_radius, options.k)
    say_tuning(pipeline.tune(options.config, options.out, grid, where))
