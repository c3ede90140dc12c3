"""What each command does and prints."""

from argparse import Namespace
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

from hh4b_coffea.cli.after_a_run import say_closing, say_coverage
from hh4b_coffea.cli.terminal import say, table
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.errors import UserError


def init(options: Namespace) -> None:
    try:
        options.file.parent.mkdir(parents=True, exist_ok=True)
        with options.file.open("xb") as file:
            file.write((resources.files("hh4b_coffea.config") / "template.yaml").read_bytes())
    except OSError as error:
        raise UserError(f"cannot write {options.file}: {error.strerror}") from None
    say(f"Wrote {options.file}. Name your files in it, then run: hh4b check {options.file}")


def check(options: Namespace) -> None:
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
    wording = TagWording(config.selection.low_tags)
    for line in check_lines(inputs, config, options.workers or available_cores()):
        say(wording.reword(line))


def _run(config: Path, options: Namespace) -> None:
    from hh4b_coffea import pipeline

    result = pipeline.run(
        config, options.out, executor=options.executor, workers=options.workers, scheduler=options.scheduler
    )
    say_closing(result.summary, result.path)


def run(options: Namespace) -> None:
    _run(options.config, options)


def demo(options: Namespace) -> None:
    from hh4b_coffea.toy.demo import write_demo

    config = write_demo(options.out)
    if options.inputs_only:
        say(f"Wrote toy ntuples to {options.out / 'inputs'}, and a config for them to {config}.")
    else:
        _run(config, options)


def coverage(options: Namespace) -> None:
    from hh4b_coffea.coverage.running import Campaign, run_coverage
    from hh4b_coffea.preflight.job import Where

    where = Where(options.executor, options.workers, options.scheduler)
    say_coverage(
        run_coverage(options.config, options.out, Campaign(options.analyses, options.size), where), options.out
    )


def hepdata(options: Namespace) -> None:
    if not find_spec("hepdata_lib"):
        raise UserError('this command needs the hepdata extra: pip install ".[hepdata]", or pip install hepdata-lib')
    from hh4b_coffea.outputs.hepdata import caveats, write_submission
    from hh4b_coffea.outputs.stored import load

    result = load(options.results)
    write_submission(result, options.out)
    say(*caveats(result.summary), f"Wrote {options.out / 'submission.yaml'}. HEPData's validator accepts it.")


def tune(options: Namespace) -> None:
    from hh4b_coffea import pipeline
    from hh4b_coffea.analysis.multijet.tuning import LEAST_EFFECTIVE_SHARE, SettingsGrid, best_setting
    from hh4b_coffea.preflight.job import Where

    if not all(0.01 <= radius <= 100 for radius in options.radius + options.knn_radius) or min(options.k) < 1:
        raise UserError("--radius and --knn-radius must be from 0.01 to 100, and --k at least 1")
    where = Where(options.executor, options.workers, options.scheduler)
    grid = SettingsGrid(options.radius, options.knn_radius, options.k)
    trials = pipeline.tune(options.config, options.out, grid, where)
    rows = [
        [
            trial.method,
            *(f"{x:g}" if x else "" for x in trial[1:4]),
            "yes" if trial.debias else "",
            f"{trial.mismatch:.2f}",
            f"{trial.effective_share:.0%}",
        ]
        for trial in trials
    ]
    best = best_setting(trials)
    # Unless told, reweighting follows knn.debias.
    reweight = "" if best.reweighted == best.debias else f", reweight: {str(best.reweighted).lower()}"
    say(
        table(["method", "transport R", "kNN R", "k", "debias", "chi2 / ndf", "effective share"], rows),
        f"The best setting that keeps {min(LEAST_EFFECTIVE_SHARE, best.effective_share):.0%} of the events' power:",
        f"transport: {{radius: {best.transport_radius:g}{reweight}}}",
        f"knn: {{radius: {best.knn_radius:g}, k: {best.k}, debias: {str(best.debias).lower()}}}",
    )
