"""Writing a study's files."""

import json
from pathlib import Path

from hh4b_coffea.analysis import histograms
from hh4b_coffea.fit.writing import write_fits
from hh4b_coffea.outputs.friends import write_friends
from hh4b_coffea.outputs.stored import Histograms, write_histograms, year_folder
from hh4b_coffea.outputs.stored_classifier import write_classifier
from hh4b_coffea.outputs.summary import summarise
from hh4b_coffea.plots.catalogue import catalogue
from hh4b_coffea.plots.style import Plot, render
from hh4b_coffea.report.page import render_report
from hh4b_coffea.study import Study
from hh4b_coffea.work.folder import SUMMARY
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool

REPORT = "report.html"


def _write_plots(folder: Path, plots: list[Plot], label: str, stages: Stages, pool: Pool) -> dict[str, bytes]:
    drawn = stages.map("plots", render, label, {plot.name: plot for plot in plots}, pool)
    (folder / "plots").mkdir()
    for name, files in drawn.items():
        for kind, content in files.items():
            (folder / "plots" / f"{name}.{kind}").write_bytes(content.tobytes())
    return {name: files["png"].tobytes() for name, files in drawn.items()}


def _filled(study: Study, year: int | None) -> Histograms:
    samples, weights = study.samples, study.models.weights
    return {name: histograms.fill(variable, samples, weights, year) for name, variable in study.variables.items()}


def write_study(folder: Path, study: Study, stages: Stages, pool: Pool) -> None:
    config, reporter = study.config, stages.reporter
    with reporter.stage("writing"):
        summary = summarise(study)
        summary["weight_files"] = write_friends(folder, study)
        by_year = {year_folder(config.year_labels[year]): _filled(study, year) for year in range(len(config.years))}
        write_histograms(folder, {"": _filled(study, None)} | by_year, config.blind)
        for name, trained in study.classifiers.items():
            write_classifier(
                folder / "models" / f"{name}.npz", trained.classifier, trained.four_jets, config.year_names
            )
        if study.search:
            write_fits(folder, study.search)
    with reporter.stage("plots"):
        plots = catalogue(study)
        images = _write_plots(folder, plots, config.label, stages, pool)
    summary["seconds"] = dict.fromkeys(("selection", "fvt", "coupling", "knn"), 0.0) | reporter.seconds
    summary["stages"] = {"computed": stages.computed, "reused": stages.reused}
    (folder / REPORT).write_text(render_report(summary, plots, images), encoding="utf-8", errors="replace")
    (folder / SUMMARY).write_text(json.dumps(summary, indent=1, allow_nan=False))
