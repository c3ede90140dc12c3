"""From a config file to a validated ``Config``."""

import difflib
import glob
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from hh4b_coffea.config.schema import Config
from hh4b_coffea.config.text import read_yaml
from hh4b_coffea.config.years import Year
from hh4b_coffea.errors import UserError

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
Settings = TypeVar("Settings", bound=BaseModel)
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


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _unknown_key(location: tuple[int | str, ...]) -> str:
    section: type[BaseModel] = Config
    for part in location[:-1]:
        if part in section.model_fields:
            section = next(_sections(section.model_fields[str(part)].annotation), section)
    key, keys = str(location[-1]), list(section.model_fields)
    nearest = difflib.get_close_matches(key.lower(), keys, n=1, cutoff=0.5)
    advice = f'did you mean "{nearest[0]}"?' if nearest else f"the keys here are {', '.join(keys)}."
    if ":" in key:
        advice = "put a space after the colon."
    return f'unknown key "{".".join(map(str, location))}"; {advice}'


def _describe(error: Any) -> str:
    key = ".".join(str(part) for part in error["loc"])
    if error["type"] == "extra_forbidden":
        return _unknown_key(error["loc"])
    if error["type"] == "missing":
        return f"{key} is required"
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}".removeprefix(": ")
    expected = "should hold keys and values" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
    return f"{key or 'the config'} {expected}, but is {str(error['input'])[:60]!r}"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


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


def validated(kind: type[Settings], content: Any, name: str) -> Settings:
    """``name`` begins the message of any mistake."""
    try:
        return kind.model_validate(_plain(content))
    except ValidationError as failure:
        # A mistyped key also makes the real one go missing: the typo is the cause.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise UserError(f"{name}: {_describe(errors[0])}") from None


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
