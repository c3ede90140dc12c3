"""Reading the text files that a user writes: a config, a fileset, a list of paths or a golden JSON."""

import gzip
import json
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from hh4b_coffea.errors import UserError

# The limits of a YAML file. Without them, a few lines of aliases could fill the memory.
MAX_BYTES = 1_000_000
MAX_DEPTH = 12
MAX_VALUES = 100_000
# What to tell the user if PyYAML's complaint has these words.
_YAML_ADVICE = {"'\\t'": "use spaces, not tabs", "escape": "write paths with / or in single quotes"}


def _read_bytes(path: Path, most: int) -> bytes:
    """At ``most`` so many bytes of a file, or with −1 all. A file whose name ends in .gz is unpacked."""
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    try:
        with opener(path, "rb") as file:
            return file.read(most)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise UserError(f"cannot read {path}: it is a damaged gzip file") from None
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None


def _decoded(content: bytes, path: Path) -> str:
    try:
        # JSON and YAML have one rule for this. PyYAML follows it only where there is a byte-order mark.
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: the text is neither UTF-8 nor UTF-16; save it as UTF-8") from None


def read_text(path: Path) -> str:
    """The text of a file in UTF-8 or UTF-16, with or without a byte-order mark."""
    return _decoded(_read_bytes(path, -1), path)


def read_json(path: str) -> Any:
    """The content of a JSON file. A key that appears twice is refused."""

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise UserError(f'{path}: the key "{key}" appears twice, and one of its values would be lost')
        return dict(pairs)

    try:
        return json.loads(read_text(Path(path)), object_pairs_hook=as_dict)
    except (json.JSONDecodeError, RecursionError) as error:
        raise UserError(f"{path} is not valid JSON: {error}") from None


class _PlainValues:
    """Turns the nodes of the YAML file at ``path`` into dicts, lists and strings, and counts them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def of(self, node: yaml.Node, depth: int = 0) -> Any:
        self._count += 1
        if self._count > MAX_VALUES or depth > MAX_DEPTH:
            raise UserError(
                f"{self._path}: with aliases expanded, over {MAX_VALUES:,} values or nested over {MAX_DEPTH} deep"
            )
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.of(item, depth + 1) for item in node.value]
        return self._mapping(node, depth)

    def _scalar(self, node: yaml.ScalarNode) -> str | None:
        if node.tag.endswith(":null"):
            return None
        is_quoted = bool(node.style)
        return node.value if is_quoted else node.value.strip()

    def _mapping(self, node: yaml.Node, depth: int) -> dict[str, Any]:
        """The key ``<<`` brings in the keys of other mappings. The earlier of those wins, and this one over all."""
        written: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = str(self.of(key_node, depth + 1))
            value = self.of(value_node, depth + 1)
            if key in written:
                raise UserError(f'{self._path}, line {key_node.start_mark.line + 1}: the key "{key}" appears twice')
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, dict) for parent in parents):
                for parent in parents:
                    inherited = parent | inherited
            else:
                written[key] = value
        return inherited | written


def _check_depth(text: str, path: Path) -> None:
    """Refuses deep nesting before PyYAML builds the nodes, which it does by recursion."""
    depth = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH:
            raise UserError(f"{path} is nested more than {MAX_DEPTH} levels deep")


def _syntax_error(error: yaml.YAMLError, path: Path) -> UserError:
    if not isinstance(error, yaml.MarkedYAMLError):
        return UserError(f"{path}: not valid YAML: {str(error).splitlines()[0]}")
    line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
    message = f"{path}{line}: not valid YAML: {error.problem}"
    for words, advice in _YAML_ADVICE.items():
        if words in str(error.problem):
            return UserError(f"{message}; {advice}")
    return UserError(message)


def read_yaml(path: Path) -> Any:
    """The content of a YAML file, as dicts, lists, strings and None.

    Scalars stay strings for the schema to type, so ``1e-3`` is a number and a file named 2018 is not.
    """
    content = _read_bytes(path, MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise UserError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes; put long lists of files in a fileset")
    text = _decoded(content, path)
    try:
        _check_depth(text, path)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise _syntax_error(error, path) from None
    return None if root is None else _PlainValues(path).of(root)
