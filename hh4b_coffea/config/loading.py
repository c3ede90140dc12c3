"""From a config file to a validated ``Config``."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.text import read_yaml
from hh4b_coffea.config.years import Year
from hh4b_coffea.errors import UserError
from hh4b_coffea.sections import validated

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
Filtered = TypeVar("Filtered", Config, Year)


def is_url(path: str) -> bool:
    return "://" in path


def with_variables(path: str, folder: Path) -> str:
    """Puts the environment in place of $NAME and ${NAME}, unless a file has that very name."""

    def value(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if name not in os.environ and (match[1] or not is_url(path)):
            raise UserError(f'"{path}" needs the environment variable {name}, which is not set')
        return os.environ.get(name, match[0])

    if "$" not in path or os.path.lexists(folder / path):
        return path
    return re.sub(r"\$\{(\w+)\}|\$([A-Za-z_]\w*)", value, path)


def absolute(path: str, folder: Path) -> str:
    return path if is_url(path) else os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111


def _with_absolute_paths(section: Filtered, folder: Path) -> Filtered:
    """So that a summary's config selects alike from any folder."""
    if not (path := section.filters.golden_json):
        return section
    filters = section.filters.model_copy(update={"golden_json": absolute(with_variables(path, folder), folder)})
    return section.model_copy(update={"filters": filters})


def _data_files(name: str, folder: Path) -> list[Path]:
    """A file, or all that a pattern matches."""
    path = os.path.expanduser(with_variables(name, folder))  # noqa: PTH111
    matches = [path] if (folder / path).is_file() else sorted(glob.glob(path, root_dir=folder, recursive=True))  # noqa: PTH207
    if found := [file for match in matches if (file := Path(absolute(match, folder))).is_file()]:
        return found
    raise ValueError(f'plugins.files: no file matches "{name}" (from {folder})')


def load_config(source: ConfigSource, selection_only: bool = False) -> tuple[Config, Path]:
    """Return the config and the folder that its paths start from: the file's, or for a mapping the current one.

    With ``selection_only``, the plug-ins of later stages are left out.
    """
    if isinstance(source, Mapping):
        name, folder, content = "config", Path.cwd(), source
    else:
        path = Path(source)
        name, folder, content = str(path), path.absolute().parent, read_yaml(path)
    config = validated(Config, {} if content is None else content, name)
    plugins = config.plugins.model_copy(update={"methods": {}, "fvt": None, "svb": None} if selection_only else {})
    try:
        plugins = plugins.found(folder, [one for path in config.plugins.files for one in _data_files(path, folder)])
    except ValueError as error:
        raise UserError(f"{name}: {error}") from None
    years = {name: _with_absolute_paths(year, folder) for name, year in config.years.items()}
    return _with_absolute_paths(config, folder).model_copy(update={"years": years, "plugins": plugins}), folder
