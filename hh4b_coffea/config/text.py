"""From a file's bytes to plain lists, mappings and strings, however the file was saved."""

import codecs
import gzip
import zlib
from pathlib import Path
from typing import Any

import yaml

from hh4b_coffea.errors import UserError

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1_000_000, 12, 100_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int | None = None) -> str:
    try:
        with path.open("rb") as file:
            unpacked = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            raw = unpacked.read(-1 if limit is None else limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise UserError(f"cannot read {path}: it is a damaged gzip file") from None
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if limit is not None and len(raw) > limit:
        raise UserError(f"{path} is larger than the limit of {limit:,} bytes; put long lists of files in a fileset")
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        return raw.decode(encoding).rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: the text is neither UTF-8 nor UTF-16; save it as UTF-8") from None


def _check_depth(text: str, path: Path) -> None:
    depth = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise UserError(f"{path} is nested more than {MAX_DEPTH} levels deep")


def read_yaml(path: Path) -> Any:
    """Scalars stay strings for the schema to type, so ``1e-3`` is a number and a file named 2018 is not."""
    text, seen = read_text(path, MAX_BYTES), 0

    def convert(node: yaml.Node, depth: int) -> Any:
        nonlocal seen
        seen += 1
        if seen > MAX_VALUES or depth > MAX_DEPTH:
            raise UserError(
                f"{path}: with aliases expanded, over {MAX_VALUES:,} values or nested over {MAX_DEPTH} deep"
            )
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value if node.style else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, depth + 1) for item in node.value]
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, value = str(convert(key_node, depth + 1)), convert(value_node, depth + 1)
            if key in own:
                raise UserError(f'{path}, line {key_node.start_mark.line + 1}: the key "{key}" appears twice')
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    inherited = parent | inherited
            else:
                own[key] = value
        return inherited | own

    try:
        _check_depth(text, path)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hints = {"'\\t'": "use spaces, not tabs", "escape": "write paths with / or in single quotes"}
        hint = next((f"; {advice}" for sign, advice in hints.items() if sign in str(error.problem)), "")
        raise UserError(f"{path}{line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise UserError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    return None if root is None else convert(root, 0)
