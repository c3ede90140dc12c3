"""The files under ``fit/``."""

import json
from pathlib import Path

from hh4b_coffea.fit.datacard import write_for_combine
from hh4b_coffea.fit.search import Search
from hh4b_coffea.fit.workspace import workspace


def write_fits(folder: Path, search: Search) -> None:
    for method, model in search.models.items():
        (folder / "fit" / method).mkdir(parents=True)
        (folder / "fit" / method / "workspace.json").write_text(json.dumps(workspace(model), indent=1))
        write_for_combine(model, folder / "fit" / method)
