"""Writing a study's files."""

import json
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from hh4b_coffea.analysis import histograms
from hh4b_coffea.analysis.scores.scores import RunClassifier
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.background.networks.user.classifier import UserClassifier
from hh4b_coffea.outputs.cards.writing import write_fits
from hh4b_coffea.outputs.figure_histograms import figure_histograms
from hh4b_coffea.outputs.friends import FriendContent, write_friends
from hh4b_coffea.outputs.histogram_files import Histograms, write_extras, write_histograms
from hh4b_coffea.outputs.kept_model import write_model
from hh4b_coffea.outputs.review_summary import add_limit_shifts
from hh4b_coffea.outputs.stored_classifier import Copies, write_classifier
from hh4b_coffea.outputs.summary import summarise
from hh4b_coffea.outputs.table_files import write_tables
from hh4b_coffea.plots.catalogue import catalogue, to_draw
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import Picture, Plot, render
from hh4b_coffea.report.gallery import Gallery
from hh4b_coffea.report.page import render_report
from hh4b_coffea.summary.entry import StagesEntry
from hh4b_coffea.work.folder import SUMMARY
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool

REPORT = "report.html"
# Users' scripts may look up these times, so the summary has them even where the stage did not run.
_ALWAYS_TIMED = ("selection", "fvt", "coupling", "knn")


def write_pictures(folder: Path, plots: dict[str, Plot], drawn: dict[str, Picture]) -> Gallery:
    """Write the ``drawn`` ones of these ``plots`` to ``plots/``, and return them for a page to show."""
    (folder / "plots").mkdir()
    for name, picture in drawn.items():
        (folder / "plots" / f"{name}.png").write_bytes(picture.png)
        (folder / "plots" / f"{name}.pdf").write_bytes(picture.pdf)
    return Gallery(plots, {name: picture.png for name, picture in drawn.items()})


def write_report(folder: Path, page: str) -> None:
    """Write report.html. A path that is no valid text must not fail a finished run."""
    (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")


def _unmatched_patterns(plots: dict[str, Plot], patterns: list[str]) -> Iterator[str]:
    """A warning for each pattern of the config's ``plots`` that names no figure."""
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in plots):
            yield f'plots: no figure has a name like "{pattern}". The report\'s Details list them.'


def _histograms(study: Study, year: int | None) -> Histograms:
    """Those of the year with this number, or of all."""
    return {
        name: histograms.fill(variable, study.histogrammed, study.models.weights, year)
        for name, variable in study.variables.items()
    }


def _write_classifiers(folder: Path, study: Study) -> None:
    shared = study.scores.shared
    by_mass = {name: RunClassifier(shared.at(name)) for name in shared.hypotheses} if shared else {}
    for name, trained in (study.classifiers | by_mass).items():
        if not isinstance(trained.classifier, UserClassifier):  # Only a pickle could hold it.
            copies = Copies(trained.four_jets, trained.declared)
            write_classifier(
                folder / f"{name}.npz",
                trained.classifier,
                copies,
                study.config.year_names,
                study.config.table_variables,
            )


def write_study(folder: Path, study: Study, stages: Stages, pool: Pool) -> None:
    """Write all of an output folder. The summary comes last, since it marks the folder as complete."""
    reporter = stages.reporter
    with reporter.stage("writing"):
        summary = summarise(study)
        summary.weight_files = write_friends(folder, FriendContent.of(study))
        by_year: dict[str | None, Histograms] = {None: _histograms(study, None)}
        for number, year in enumerate(study.config.years):
            by_year[year] = _histograms(study, number)
        extras = figure_histograms(study)
        write_histograms(folder, summary, by_year)
        write_extras(folder, extras)
        _write_classifiers(folder / "models", study)
        if study.config.methods:
            write_model(folder, study)
        if study.search:
            add_limit_shifts(summary, write_fits(folder, study.search, pool))
        write_tables(folder, summary)

    with reporter.stage("plots"):
        plots = catalogue(FigureInputs(summary, by_year, extras))
        summary.warnings += _unmatched_patterns(plots, summary.settings.plots)
        chosen = {plot.name: plot for plot in to_draw(plots, summary.settings.plots)}
        drawn = stages.map("plots", render, Heading.of(summary), chosen, pool)
        gallery = write_pictures(folder, plots, drawn)

    summary.seconds = dict.fromkeys(_ALWAYS_TIMED, 0.0) | reporter.seconds
    summary.stages = StagesEntry(computed=stages.computed, reused=stages.reused)
    write_report(folder, render_report(summary, gallery))
    (folder / SUMMARY).write_text(json.dumps(summary.to_json(), indent=1, allow_nan=False))
