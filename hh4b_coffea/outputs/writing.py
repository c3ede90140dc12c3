"""Writing a study's files."""

import json
from fnmatch import fnmatchcase
from pathlib import Path

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.scores.scores import RunClassifier
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.background.networks.user.classifier import UserClassifier
from hh4b_coffea.outputs.cards.writing import write_fits
from hh4b_coffea.outputs.figure_histograms import figure_histograms
from hh4b_coffea.outputs.friends import write_friends
from hh4b_coffea.outputs.stored import Histograms, write_histograms
from hh4b_coffea.outputs.stored_classifier import Copies, write_classifier
from hh4b_coffea.outputs.summary import summarise
from hh4b_coffea.plots.catalogue import catalogue, to_draw
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import Picture, Plot, render
from hh4b_coffea.report.gallery import Gallery
from hh4b_coffea.report.page import render_report
from hh4b_coffea.work.folder import SUMMARY
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool

REPORT = "report.html"


def _write_plots(folder: Path, inputs: FigureInputs, stages: Stages, pool: Pool) -> Gallery:
    summary, plots = inputs.summary, catalogue(inputs)
    for pattern in summary["config"]["plots"]:
        if not any(fnmatchcase(name, pattern) for name in plots):
            summary["warnings"].append(
                f'plots: no figure has a name like "{pattern}". The report\'s Details list them.'
            )
    chosen = {plot.name: plot for plot in to_draw(plots, summary["config"]["plots"])}
    return write_pictures(folder, plots, stages.map("plots", render, Heading.of(summary), chosen, pool))


def write_pictures(folder: Path, plots: dict[str, Plot], drawn: dict[str, Picture]) -> Gallery:
    (folder / "plots").mkdir()
    for name, picture in drawn.items():
        (folder / "plots" / f"{name}.png").write_bytes(picture.png)
        (folder / "plots" / f"{name}.pdf").write_bytes(picture.pdf)
    return Gallery(plots, {name: picture.png for name, picture in drawn.items()})


def _filled(study: Study, year: int | None) -> Histograms:
    samples, weights = study.histogrammed, study.models.weights
    return {name: histograms.fill(variable, samples, weights, year) for name, variable in study.variables.items()}


def _write_classifiers(folder: Path, study: Study) -> None:
    shared = study.scores.shared
    by_mass = {name: RunClassifier(shared.at(name)) for name in shared.hypotheses} if shared else {}
    for name, trained in (study.classifiers | by_mass).items():
        if not isinstance(trained.classifier, UserClassifier):  # Only a pickle could hold it.
            copies = Copies(trained.four_jets, trained.declared)
            write_classifier(folder / f"{name}.npz", trained.classifier, copies, study.config.year_names)


def write_study(folder: Path, study: Study, stages: Stages, pool: Pool) -> None:
    config, reporter = study.config, stages.reporter
    with reporter.stage("writing"):
        summary = summarise(study)
        summary["weight_files"] = write_friends(folder, study)
        filled = {None: _filled(study, None)} | {name: _filled(study, k) for k, name in enumerate(config.years)}
        inputs = FigureInputs(summary, filled, figure_histograms(study))
        write_histograms(folder, summary, filled, inputs.extras)
        _write_classifiers(folder / "models", study)
        if study.search:
            write_fits(folder, study.search, pool)
    with reporter.stage("plots"):
        gallery = _write_plots(folder, inputs, stages, pool)
    summary["seconds"] = dict.fromkeys(("selection", "fvt", "coupling", "knn"), 0.0) | reporter.seconds
    summary["stages"] = {"computed": stages.computed, "reused": stages.reused}
    (folder / REPORT).write_text(render_report(summary, gallery), encoding="utf-8", errors="replace")
    (folder / SUMMARY).write_text(json.dumps(summary, indent=1, allow_nan=False))
