"""``hh4b apply``: further files → a run's selection → its model and its scores → friend trees."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hh4b_coffea.analysis.fit.bins.layout import FitBins
from hh4b_coffea.analysis.fit.builder import main_layout
from hh4b_coffea.analysis.scores.scores import RunClassifier, RunScores, scores_by_channel
from hh4b_coffea.analysis.scores.scoring import Scorer
from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.background.model.model import content_of, missing_in_words
from hh4b_coffea.background.model.weighing import ModelContent, Weighing
from hh4b_coffea.config.histograms import FVT_SCORE
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.inputs import open_further_files
from hh4b_coffea.outputs.friends import Branches, FriendContent, ReplicaColumn, write_friends
from hh4b_coffea.outputs.stored import load
from hh4b_coffea.outputs.stored_classifier import read_classifier
from hh4b_coffea.preflight.job import Where
from hh4b_coffea.selection.gathering import gather_one_role
from hh4b_coffea.selection.notices import reading_warnings
from hh4b_coffea.selection.running import select_files
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.summary.applied import APPLIED_FROM, AppliedSummary
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.work.executors import check_options, open_compute
from hh4b_coffea.work.folder import SUMMARY, claim, require_ours
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool
from hh4b_coffea.work.versions import FORMAT_VERSION, versions


def _year_place(year: str | None, config: Config) -> int:
    names = config.year_names
    if year is None and len(names) == 1:
        return 0
    if not config.years:
        raise UserError("--year is given, but that run has no years")
    if year not in names:
        raise UserError(f"--year must be one of the run's: {', '.join(names)}")
    return names.index(year)


def _require_no_run(out: Path) -> None:
    require_ours(out)
    if (out / SUMMARY).exists() and f'"{APPLIED_FROM}":' not in (out / SUMMARY).read_text():
        raise UserError(f"{out} holds the results of hh4b run; choose another folder with --out")


def _stored_scores(results: Path, summary: Summary, config: Config) -> RunScores:
    """The run's classifiers, but for a user's own."""
    names = dict.fromkeys([*summary.training, *config.score_names.values()])
    paths = {name: results / "models" / f"{name}.npz" for name in names}
    classifiers = {
        name: RunClassifier(read_classifier(path), extrapolates=name == FVT_SCORE)
        for name, path in paths.items()
        if path.exists()
    }
    together = tuple(config.score_names[name] for name in config.fitted_together)
    by_channel = scores_by_channel(config)
    return RunScores(
        classifiers,
        trainings={},
        together=together if classifiers.keys() >= set(together) else (),
        by_channel=by_channel if classifiers.keys() >= set(by_channel or ()) else None,
    )


def _stored_bins(summary: Summary, config: Config, scored: Sample) -> FitBins | None:
    """Those of the run's main fit, if it had one, and the events have all that they need."""
    fit = summary.fit.get(summary.main_method)
    if fit is None or not scored.values.keys() >= {fit.variable, *config.fit.cut_on}:
        return None
    return main_layout(config, {name: channel.edges for name, channel in fit.channels.items()})


class _Weights(NamedTuple):
    """What a model gives the three-tag events: the ``branches`` of the friend trees, and who lies ``outside`` it."""

    branches: Branches
    yields: dict[str, float]
    outside: int
    warning: str | None


def _weights(content: ModelContent, three_tag: Sample, pool: Pool) -> _Weights:
    size = len(three_tag.weight)
    nominal = {method: np.zeros(size) for method in content.methods}
    replicas = {method: np.zeros((content.replicas, size), np.float32) for method in content.methods}
    purity = np.ones(size)

    def weigh(rows: BoolArray, in_control: bool) -> Weighing:
        weighing = Weighing(content, three_tag.events(rows, content.form.variables), in_control, pool)
        purity[rows] = weighing.purity
        for method in content.methods:
            nominal[method][rows], replicas[method][:, rows] = weighing.by_method(method)
        return weighing

    in_sr = three_tag.in_sr & (three_tag.weight > 0)
    weigh(three_tag.in_cr & (three_tag.weight > 0), in_control=True)
    outside = weigh(in_sr, in_control=False).outside()

    branches: Branches = {f"w_{method}": weight for method, weight in nominal.items()}
    if content.replicas:
        already_resampled = np.ones((1, size), np.float32)
        for method, weights in replicas.items():
            branches[f"replicas_{method}"] = ReplicaColumn(weights, already_resampled)
    if content.target.subtractions:
        branches["multijet"] = purity
    yields = {method: float(weight[in_sr].sum()) for method, weight in nominal.items()}
    return _Weights(branches, yields, int(outside.any.sum()), outside.warning(int(in_sr.sum())))


def apply_model(results: Path, names: list[str], year: str | None, out: Path, where: Where) -> AppliedSummary:
    """Select the files of these ``names`` as the run in ``results`` did its data, and write their friend trees.

    If that run had its two tag counts in separate samples, the files are taken as more of ``three_tag``.
    """
    result = load(results)
    summary = Summary.read(result.summary)
    content = content_of(result.model)
    config, _ = load_config(summary.config, selection_only=True)
    year_place = _year_place(year, config)
    role = config.periods[year_place].roles["data" if "data" in config.periods[year_place].samples else "three_tag"]
    scores = _stored_scores(result.path, summary, config)
    check_options(*where)
    _require_no_run(out)
    for plugin in config.plugins.of_selection:
        plugin.require()

    reporter = Reporter()
    with open_compute(*where) as compute:
        inputs = open_further_files(names, role.name, year_place, config, compute.short_task_pool)
        for line in inputs.describe():
            reporter.say(line)
        with claim(out) as output:
            with reporter.stage("selection"):
                files, skipped = select_files(inputs, config, compute, Stages.unstored())
                samples = gather_one_role(files, role, config)
            with reporter.stage("scores"):
                scorer = Scorer(scores, Stages.unstored(), compute.kernel_pool)
                samples = {category: scorer.sample(category, sample) for category, sample in samples.items()}
            with reporter.stage("weights"):
                weights = _weights(content, samples["three_tag"], compute.kernel_pool)

            bins = _stored_bins(summary, config, samples["three_tag"])
            friends = FriendContent(config, files, samples, scores.names, bins, list(content.methods), weights.branches)
            missing_scores = [name for name in summary.training if name not in scores.classifiers]
            missing = list(dict.fromkeys([*content.missing, *missing_scores]))
            warnings = [f"A file was skipped, and its events are missing. {file}" for file in skipped]
            warnings += reading_warnings(files, config)
            warnings += [missing_in_words(missing)] if missing else []
            warnings += [weights.warning] if weights.warning else []
            with output.publishing() as draft:
                applied = AppliedSummary(
                    format_version=FORMAT_VERSION,
                    applied_from=str(result.path),
                    year=config.year_names[year_place],
                    cutflow={category: sample.cutflow for category, sample in samples.items()},
                    yields=weights.yields,
                    outside=weights.outside,
                    missing=missing,
                    warnings=[config.wording.reword(warning) for warning in warnings],
                    weight_files={"data": write_friends(draft, friends)[role.name]},
                    versions=versions(),
                )
                (draft / SUMMARY).write_text(json.dumps(applied.to_json(), indent=1, allow_nan=False))
    return applied
