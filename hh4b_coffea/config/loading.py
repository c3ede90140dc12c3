"""From a config file or a mapping to a validated ``Config``."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from hh4b_coffea.config.paths import absolute, glob_from, with_variables
from hh4b_coffea.config.plugins import Plugins
from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.text import read_yaml
from hh4b_coffea.config.years import Year
from hh4b_coffea.errors import UserError
from hh4b_coffea.sections import validated

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
WithFilters = TypeVar("WithFilters", Config, Year)


def _with_absolute_golden_json(section: WithFilters, folder: Path) -> WithFilters:
    """The section with the full path of its golden JSON, so that a summary's config selects alike from any folder."""
    if not section.filters.golden_json:
        return section
    path = absolute(with_variables(section.filters.golden_json, folder), folder)
    filters = section.filters.model_copy(update={"golden_json": path})
    return section.model_copy(update={"filters": filters})


def _data_files(name: str, folder: Path) -> list[Path]:
    """The files that one entry of ``plugins.files`` stands for: itself, or all that it matches as a pattern."""
    pattern = os.path.expanduser(with_variables(name, folder))  # noqa: PTH111
    matches = [pattern] if (folder / pattern).is_file() else sorted(glob_from(pattern, folder))
    paths = [Path(absolute(match, folder)) for match in matches]
    files = [path for path in paths if path.is_file()]
    if not files:
        raise ValueError(f'plugins.files: no file matches "{name}" (from {folder})')
    return files


def _loaded_plugins(plugins: Plugins, folder: Path, config_name: str) -> Plugins:
    try:
        files = [file for name in plugins.files for file in _data_files(name, folder)]
        return plugins.loaded(folder, files)
    except ValueError as error:
        raise UserError(f"{config_name}: {error}") from None


def load_config(source: ConfigSource, selection_only: bool = False) -> tuple[Config, Path]:
    """The config, and the folder that its paths start from: the file's, or for a mapping the current one.

    The plug-ins' files are read, but not run. With ``selection_only``, the plug-ins of later stages are left out.
    """
    if isinstance(source, Mapping):
        name = "config"
        folder = Path.cwd()
        content = source
    else:
        path = Path(source)
        name = str(path)
        folder = path.absolute().parent
        content = read_yaml(path)
    config = validated(Config, {} if content is None else content, name)

    plugins = config.plugins.without_later_stages() if selection_only else config.plugins
    plugins = _loaded_plugins(plugins, folder, name)
    years = {year: _with_absolute_golden_json(keys, folder) for year, keys in config.years.items()}
    config = _with_absolute_golden_json(config, folder)
    return config.model_copy(update={"years": years, "plugins": plugins}), folder
