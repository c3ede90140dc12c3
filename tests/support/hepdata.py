"""Reading a HEPData submission back."""

import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator

from hh4b_coffea.cli import main


def submitted(results, out):
    """The tables by name, of a submission that HEPData's own validator accepts."""
    assert main(["hepdata", str(results), "--out", str(out)]) == 0
    validator = FullSubmissionValidator()
    assert validator.validate(directory=str(out)), validator.get_messages()
    _, *tables = yaml.safe_load_all((out / "submission.yaml").read_text())
    return {table["name"]: yaml.safe_load((out / table["data_file"]).read_text()) for table in tables}


def column(table, place):
    return [one["value"] for one in table["dependent_variables"][place]["values"]]
