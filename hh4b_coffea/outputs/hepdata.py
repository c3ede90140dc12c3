"""A stored result as a HEPData submission: its abstract, its tables and its likelihoods."""

import contextlib
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hepdata_lib import Submission

from hh4b_coffea.background.methods.catalogue import METHODS
from hh4b_coffea.errors import UserError
from hh4b_coffea.outputs.cards.by_process import joined_by_process
from hh4b_coffea.outputs.hepdata_tables import SubmissionTables, hypothesis
from hh4b_coffea.outputs.stored import Result, stored_workspaces
from hh4b_coffea.summary.earlier_releases import FIRST_FORMAT_WITH_ABSORPTION
from hh4b_coffea.summary.run import Summary

_NO_ABSORPTION = (
    "These limits are from a release that ignored the signal absorbed by the background model, and are too strong. "
    "Run the config again before you publish them."
)


def caveats(summary: Summary) -> Iterator[str]:
    """What a reader of the submission must know."""
    verdict = summary.validation.verdict if summary.validation else None
    if summary.settings.blind:
        yield "The signal region is blinded: all results are expected ones."
    doubted = "; ".join(check.title for check in summary.checks.values() if check.doubts)
    where = f", in {doubted}" if doubted else ""
    if verdict == "failed":
        yield f"The background model failed its validation{where}."
    if verdict == "doubtful":
        yield f"The validation of the background model is doubtful{where}."
    if verdict == "untested":
        yield "The background model has not been validated."
    titles = summary.settings.titles
    by_method = summary.validation.methods if summary.validation else {}
    others = [
        titles[name] for name, test in by_method.items() if test.verdict == "failed" and name != summary.main_method
    ]
    if others and verdict != "failed":
        yield f"These other models failed their validation: {', '.join(others)}."
    hypotheses = [
        name for name, fit in summary.signals.items() if fit.validation and fit.validation.verdict == "failed"
    ]
    if hypotheses:
        yield f"The background model failed its validation along the score of {', '.join(hypotheses)}."
    if summary.fit and summary.format_version < FIRST_FORMAT_WITH_ABSORPTION:
        yield _NO_ABSORPTION


def missing_likelihoods(result: Result) -> Iterator[str]:
    """For each fit whose workspace is no longer in the result's folder, a sentence that says so."""
    summary = Summary.read(result.summary)
    fitted = [summary.main_method] if summary.fit else []
    fitted += [name for name, signal in summary.signals.items() if signal.limits]
    for name in fitted:
        if name not in stored_workspaces(result):
            yield f"Warning: the likelihood of {name} is left out, as {result.path / 'fit'} lacks its workspace.json."


def _attach_workspaces(submission: Submission, summary: Summary, workspaces: dict[str, bytes], scratch: Path) -> None:
    """Attach that of each signal, with the main method."""
    data = "Its data are the expected background." if summary.settings.blind else "It holds the observed data."
    fit_of_signal = {name: name for name in summary.signals} | {summary.main_signal: summary.main_method}
    for signal, fit in fit_of_signal.items():
        if fit not in workspaces:
            continue
        about = f"The likelihood for {hypothesis(summary, signal)}, as a pyhf workspace"
        by_process = json.dumps(joined_by_process(json.loads(workspaces[fit]))).encode()
        forms = {
            f"workspace_{signal}.json": (workspaces[fit], f"{about}. {data}"),
            f"by_process_{signal}.json": (by_process, f"{about} with one sample for each process. {data}"),
        }
        for file, (content, description) in forms.items():
            (scratch / file).write_bytes(content)
            submission.add_additional_resource(
                description, str(scratch / file), copy_file=True, file_type="HistFactory"
            )


def _submission(result: Result, scratch: Path) -> Submission:
    summary = Summary.read(result.summary)
    method = summary.settings.titles[summary.main_method]
    final_state = "" if summary.settings.table else "A search in the four b quark final state. "
    origin = "arXiv:2208.02807" if summary.main_method in METHODS else "a method of this analysis"
    about = (
        f"{final_state}The multijet background is predicted from data by "
        f"{method} ({origin}), with hh4b_coffea {summary.versions['hh4b_coffea']}."
    )
    submission = Submission()
    submission.comment = " ".join([about, *caveats(summary)])
    for table in SubmissionTables(summary):
        submission.add_table(table)
    _attach_workspaces(submission, summary, stored_workspaces(result), scratch)
    return submission


def write_submission(result: Result, out: Path) -> None:
    """Write the submission into a new or empty folder, which appears once HEPData's validator has accepted it."""
    out = out.resolve()
    is_empty_folder = out.is_dir() and not any(out.iterdir())
    if out.exists() and not is_empty_folder:
        raise UserError(f"{out} exists and is not an empty folder; remove it, or choose another with --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out if is_empty_folder else out.parent, prefix=".hepdata") as scratch:
        submission = _submission(result, Path(scratch))
        with contextlib.chdir(scratch):  # hepdata_lib leaves an archive in the working folder.
            submission.create_files("submission", validate=True)
        written = Path(scratch, "submission")
        if not is_empty_folder:
            written.replace(out)
            return
        # The folder itself stays, since a shell may be in it. The file that lists the others comes last.
        for file in sorted(written.iterdir(), key=lambda file: file.name == "submission.yaml"):
            file.replace(out / file.name)
