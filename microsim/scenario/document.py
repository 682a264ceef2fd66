"""Read YAML 1.2 into plain data that remembers the file and line of every key."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel
from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from microsim.errors import InputError, Place, Problem, key_path
from microsim.scenario.schema.objects import as_list, is_foreign_hazard

MAX_BYTES = 2**20
MAX_NESTING = 30
MAX_VALUES = 100_000
"""Counted with every alias expanded."""

KeyPath = tuple[str | int, ...]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,25}")
_DECIMAL = re.compile(r"[0-9]{0,15}\.[0-9]+|[1-9][0-9]{0,14}|0")
_FLOAT = re.compile(r"[-+]?((\.[0-9]+|[0-9]+(\.[0-9]*)?)(e[-+]?[0-9]+)?|\.inf)|\.nan", re.I)
_PATH_KEYS = ("extends", "file", "fit", "at_risk", "index")
"""The keys whose value is the path of a file, or a list of paths."""
_ESCAPED = re.compile("[\0-\x1f\x85\xa0\u2028\u2029](?!$)")
"""What YAML makes of a backslash and the first letter of a folder's name, in double quotes."""
_BACKSLASHES = (
    "In double quotes a backslash starts an escape. Write a path with /, or in single quotes."
)


def as_key(key: float | str) -> str:
    """A schedule's key, which is a number or an expression, as a part of a `KeyPath`."""
    return key if isinstance(key, str) else f"{key:g}"


def names_a_file(path: KeyPath) -> bool:
    """Whether a text at this place in a document is the path of a file."""
    return (path[-2] if isinstance(path[-1], int) else path[-1]) in _PATH_KEYS


@dataclass(frozen=True)
class YamlNode:
    """A value (a scalar, a list of nodes or a mapping to nodes) and where it was written."""

    value: Any
    file: str
    line: int
    size: int = 1
    depth: int = 0
    blank: bool = False
    """Nothing was written, not even `null`."""

    @classmethod
    def of(cls, data: Any, name: str, is_overlay: bool = False) -> YamlNode:
        """Python's dictionaries, lists and typed objects, as if a file of this name held them.

        In an overlay, a typed object keeps a key that was given as None, to remove it.
        """
        if isinstance(data, BaseModel) and not is_foreign_hazard(data):
            fields = type(data).model_fields
            data = {
                key: value
                for key, value in data
                if (value is not None or is_overlay)
                and (key in data.model_fields_set or value != fields[key].default)
            }
        if isinstance(data, Mapping):
            keys = (
                key if isinstance(key, str | float) or callable(key) else str(key) for key in data
            )
            values = (cls.of(value, name, is_overlay) for value in data.values())
            return cls(dict(zip(keys, values, strict=True)), name, 0)
        if isinstance(data := as_list(data), list | tuple):
            return cls([cls.of(item, name) for item in data], name, 0)
        return cls(data, name, 0)

    def data(self) -> Any:
        if isinstance(self.value, dict):
            return {key: child.data() for key, child in self.value.items()}
        if isinstance(self.value, list):
            return [child.data() for child in self.value]
        return self.value

    def walk(self, path: KeyPath = ()) -> Iterator[tuple[KeyPath, YamlNode]]:
        yield path, self
        if isinstance(self.value, dict | list):
            children = self.value.items() if isinstance(self.value, dict) else enumerate(self.value)
            for key, child in children:
                yield from child.walk((*path, key))


@dataclass(frozen=True)
class Families:
    """What a scenario's families of strategies stated, which their members no longer show."""

    parameters: dict[str, None] = field(default_factory=dict)
    """The parameters that some family varies, in order."""
    cells: dict[tuple[str, str], str] = field(default_factory=dict)
    """By member and parameter, the name of the table's cell that sets it."""
    spare_columns: list[tuple[str, str, str]] = field(default_factory=list)
    """The family, the table and the heading of each column that sets no parameter."""


@dataclass(frozen=True)
class Origins:
    """Where each key of a scenario came from. For one built in Python there is no file or line."""

    lines: dict[KeyPath, tuple[str, int]] = field(default_factory=dict)
    """The file and line of each key, by its path."""
    written_as: dict[KeyPath, KeyPath] = field(default_factory=dict)
    """For a part that was made from another, the path by which its author knows it."""
    families: Families = field(default_factory=Families)

    @classmethod
    def of(cls, root: YamlNode) -> Origins:
        return cls({path: (node.file, node.line) for path, node in root.walk()})

    def with_copies(self, copies: dict[KeyPath, KeyPath], named: bool = False) -> Origins:
        """These origins with each copied part, and all within it, placed where its original is.

        `copies` gives each original's path by the copy's. If `named`, messages call the copy by
        the original's path too.
        """
        targets, lines = defaultdict(list), dict(self.lines)
        for copy, original in copies.items():
            targets[original].append(copy)
        for path, line in self.lines.items():
            for length in range(len(path) + 1):
                lines |= {(*copy, *path[length:]): line for copy in targets.get(path[:length], ())}
        written_as = self.written_as | copies if named else self.written_as
        return replace(self, lines=lines, written_as=written_as)

    def place(self, path: KeyPath) -> Place:
        """Where `path` is written, or else the nearest thing that encloses it."""
        enclosing = [path[:length] for length in range(len(path), -1, -1)]
        made = next((p for p in enclosing if p in self.written_as), ())
        keys = (*self.written_as.get(made, ()), *path[len(made) :])
        file, line = next((self.lines[p] for p in enclosing if p in self.lines), (None, None))
        return Place(file, line, key_path(keys) or None)


def parse_yaml(text: str, file: str, problems: list[Problem]) -> YamlNode:
    """One YAML document. Keys stay text as written. Duplicate keys are added to `problems`."""
    try:
        stream = YAML(typ="safe", pure=True).parse(text.replace("\u00a0", " "))
        return _Reader(stream, file, problems).document()
    except YAMLError as error:
        line, cause, remedy = None, str(error).splitlines()[0], "Remove that character."
        if isinstance(error, MarkedYAMLError) and error.problem_mark:
            line, cause = error.problem_mark.line + 1, str(error.problem)
            if error.context_mark and error.context_mark.line + 1 != line:
                cause += f" ({error.context} from line {error.context_mark.line + 1})"
            remedy = "Indent with spaces, close every bracket, and quote text that holds : or #."
            if "escape" in cause:
                remedy = _BACKSLASHES
        elif position := getattr(error, "position", None):
            line = text.count("\n", 0, position) + 1
        raise InputError.at(Place(file, line), f"this is not valid YAML: {cause}", remedy) from None


class _Reader:
    """Builds nodes from parser events, so that limits apply before anything is expanded."""

    def __init__(self, stream: Iterator[Any], file: str, problems: list[Problem]) -> None:
        self.stream, self.file, self.problems = stream, file, problems
        self.anchors: dict[str, YamlNode] = {}
        self.values = 0

    def document(self) -> YamlNode:
        documents = [
            self.node(next(self.stream), 0)
            for event in self.stream
            if isinstance(event, events.DocumentStartEvent)
        ]
        documents = [document for document in documents if document.value is not None]
        if len(documents) > 1:
            raise self.error(documents[1].line, "a second document starts", "Keep one to a file.")
        if not documents or not isinstance(documents[0].value, dict):
            raise self.error(1, "the file holds no keys", "Write it as `key: value` lines.")
        return documents[0]

    def node(self, event: Any, nesting: int) -> YamlNode:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(line, f"*{event.anchor} has no anchor", "Define it above with &.")
            node = self.anchors[event.anchor]
            self.count(node.size, nesting + node.depth, line)
            return node
        self.count(1, nesting, line)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self.error(line, f"the tag {event.tag} is not allowed", "Write a plain value.")
        if isinstance(event, events.ScalarEvent):
            quoted = event.style or event.tag
            scalar = _whole_characters(event.value) if quoted else _scalar(event.value)
            node = YamlNode(scalar, self.file, line, blank=not (quoted or event.value))
        else:
            before = self.values
            is_list = isinstance(event, events.SequenceStartEvent)
            value = self.items(nesting + 1) if is_list else self.mapping(nesting + 1)
            children = value.values() if isinstance(value, dict) else value
            depth = 1 + max((child.depth for child in children), default=0)
            node = YamlNode(value, self.file, line, 1 + self.values - before, depth)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def items(self, nesting: int) -> list[YamlNode]:
        items = []
        while not isinstance(event := next(self.stream), events.SequenceEndEvent):
            items.append(self.node(event, nesting))
        return items

    def mapping(self, nesting: int) -> dict[str, YamlNode]:
        own: dict[str, YamlNode] = {}
        lines: dict[str | float, int] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise self.error(line, "a key is not plain text", "Write it as `key: value`.")
            key, child = event.value, self.node(next(self.stream), nesting)
            paths = child.value if isinstance(child.value, list) else [child]
            for path in paths if key in _PATH_KEYS else ():
                if isinstance(path.value, str) and _ESCAPED.search(path.value):
                    raise self.error(line, f"the path reads as {path.value[:80]!r}", _BACKSLASHES)
            # 2 and 2.0 are one time in a schedule, and the second would hide the first.
            first = lines.get(same := float(key) if _DECIMAL.fullmatch(key) else key)
            lines.setdefault(same, line)
            if first:
                cause = f"duplicate key '{key}' (first on line {first})"
                self.problems.append(Problem(Place(self.file, line), cause, "Keep one of them."))
            else:
                own[key] = replace(child, line=line)
        if merge := own.pop("<<", None):
            for other in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(other.value, dict):
                    raise self.error(merge.line, "<< needs a mapping", "Give it a mapping's alias.")
                own = other.value | own
        return own

    def count(self, values: int, nesting: int, line: int) -> None:
        self.values += values
        if nesting > MAX_NESTING:
            raise self.error(
                line, f"nesting is deeper than the limit of {MAX_NESTING}", "Flatten it."
            )
        if self.values > MAX_VALUES:
            cause = f"with aliases expanded, the file passes the limit of {MAX_VALUES:,} values"
            raise self.error(line, cause, "Use fewer aliases, or move data into a table.")

    def error(self, line: int, cause: str, remedy: str) -> InputError:
        return InputError.at(Place(self.file, line), cause, remedy)


def _whole_characters(text: str) -> str:
    """JSON escapes a character such as an emoji in two halves."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _scalar(text: str) -> Any:
    """An unquoted value, by YAML 1.2's core schema."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace(".inf", "inf").replace(".nan", "nan"))
    return text
