"""The summary.json that ``hh4b apply`` writes."""

from hh4b_coffea.summary.entry import Versioned
from hh4b_coffea.summary.inputs import Cutflows

APPLIED_FROM = "applied_from"  # The key that tells it from a run's.


class AppliedSummary(Versioned):
    """What a run's model has made of further files.

    Attributes:
        applied_from: That run's folder.
        year: The files'. It is empty if the run names none.
        cutflow: By category.
        yields: By method, the multijet events that the files predict in the SR.
        outside: How many of their three-tag events of the SR are unlike those that the model was trained for.
        missing: The run's methods and scores that only a pickle could have kept.
        warnings: What to know before trusting the weights.
        weight_files: Under ``data``, and then by input file, the path of its friend tree.
        versions: Of this package, of Python and of the main libraries.
    """

    applied_from: str
    year: str
    cutflow: Cutflows
    yields: dict[str, float]
    outside: int
    missing: list[str]
    warnings: list[str]
    weight_files: dict[str, dict[str, str]]
    versions: dict[str, str]
