"""Reading a config's YAML with no surprises: no code, no repeated keys, and `no` is a word."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from survpipe.core.errors import InputError

MAX_BYTES = 4_000_000
MAX_DEPTH = 30
MAX_VALUES = 1_000_000

_BACKSLASHES = "Put single quotes, not double ones, around text that holds a backslash, such as a path."
_TAG = "tag:yaml.org,2002:"
# YAML 1.2's scalars. Under 1.1, `no` is false, `010` is 8, `1:30` is 90 and `1e-3` is text.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,17}|[1-9][0-9]{0,2}(_[0-9]{3}){1,5})",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?|[-+]?\.(inf|Inf|INF)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [(_TAG + name, re.compile(rf"(?:{pattern})\Z")) for name, pattern in _SCALARS.items()]
    }

    def scan_flow_scalar(self, style: Any) -> yaml.ScalarToken:
        """PyYAML accepts escapes that are no characters, and does not join the pairs that JSON writes."""
        start = self.get_mark()
        try:
            token = super().scan_flow_scalar(style)
            token.value = token.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except (ValueError, OverflowError):
            raise yaml.MarkedYAMLError(problem="an escape is no character", problem_mark=start) from None
        return token


@dataclass(frozen=True)
class YamlFile:
    path: Path
    values: Any
    root: yaml.Node | None

    def locate(self, message: str) -> str:
        """Put the file and line before each line of `message` that starts with a dotted key."""
        return "\n".join(f"{self.path}{self._line_of(text)}: {text}" for text in message.splitlines())

    def _line_of(self, text: str) -> str:
        node, found = self.root, ""
        for key in text.partition(":")[0].split("."):
            matches = [pair for name, *pair in _children(node) if name == key]
            if not matches:
                break
            marked, node = matches[0]
            found = f", line {marked.start_mark.line + 1}"
        return found


def read_yaml(path: Path) -> YamlFile:
    text = _read_text(path)
    try:
        _check_depth(text, path)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return YamlFile(path, None, None)
        _check_nodes(root, path, loader)
        return YamlFile(path, loader.construct_document(root), root)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        advice = "Check the indentation, and put quotes around text that holds `: `, `#` or brackets."
        if "escape" in (error.problem or ""):
            advice = _BACKSLASHES
        raise InputError(f"{place}: this is not valid YAML: {error.problem}. {advice}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: this is not valid YAML: {error}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a config may have at most {MAX_BYTES:,} bytes. Is this the data file?")
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the config is not UTF-8 text. Save it as UTF-8.") from None


def _check_depth(text: str, path: Path) -> None:
    """Done on the flat stream of events, since building the nodes recurses."""
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        place = f"{path}, line {event.start_mark.line + 1}" if event.start_mark else str(path)
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: a config may be nested at most {MAX_DEPTH} levels deep.")
        if getattr(event, "tag", None) not in (None, f"{_TAG}str"):
            raise InputError(
                f"{place}: YAML tags are not allowed. Put quotes around text that starts with !."
            )


def _check_nodes(root: yaml.Node, path: Path, loader: _Loader) -> None:
    """Aliases are followed, because a few lines of them can stand for billions of values."""
    waiting, values, characters = [(root, 1)], 0, 0
    while waiting:
        node, depth = waiting.pop()
        values += 1
        if isinstance(node, yaml.ScalarNode):
            characters += len(node.value)
        if values > MAX_VALUES or characters > MAX_BYTES or depth > MAX_DEPTH + 1:
            raise InputError(
                f"{path}: with its aliases filled in, a config may have at most {MAX_VALUES:,} values, "
                f"{MAX_BYTES:,} characters and {MAX_DEPTH} levels."
            )
        seen, numbered = set[str](), dict[float, tuple[str, Any]]()
        for name, key, value in _children(node):
            place = f"{path}, line {key.start_mark.line + 1}"
            if not isinstance(name, str):
                raise InputError(f"{place}: a key must be a name, not a list or mapping.")
            if name in seen:
                raise InputError(f"{place}: the key {name!r} is given twice. Rename or remove one.")
            seen.add(name)
            # To Python 1, 1.0 and true are one key, which keeps only the last of their values.
            if isinstance(node, yaml.MappingNode) and key.tag.removeprefix(_TAG) in ("bool", "int", "float"):
                first, meaning = numbered.setdefault(loader.construct_object(key), (name, value.value))
                if meaning != value.value:
                    raise InputError(f"{place}: the keys {first} and {name} are the same. Remove one.")
            if isinstance(node, yaml.MappingNode):
                characters += len(name)
            waiting.append((value, depth + 1))


def _children(node: yaml.Node | None) -> Iterator[tuple[Any, yaml.Node, yaml.Node]]:
    """Each child's name, the node that marks its line, and its own node."""
    if isinstance(node, yaml.MappingNode):
        yield from ((key.value, key, value) for key, value in node.value)
    elif isinstance(node, yaml.SequenceNode):
        yield from ((str(position), item, item) for position, item in enumerate(node.value))
