"""A YAML reader that enforces the size limits as it goes.

It builds values from PyYAML's parser events, so a document is refused before anything large
exists. Scalars follow YAML 1.2.
"""

from __future__ import annotations

import re
from typing import Any

import yaml

from ..errors import InputError, quote
from . import limits, values

_TAG_PREFIX = "tag:yaml.org,2002:"
STRING_TAG = _TAG_PREFIX + "str"
_SUPPORTED_TAGS = ("!", "str", "int", "float", "bool", "null", "seq", "map")
_MERGE_KEY = "<<"

_KEYWORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}$")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?$")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)$", re.IGNORECASE)
_LEADING_ZERO = re.compile(r"0[0-9]")


def read_scalar(text: str) -> Any:
    """Return what unquoted text means in YAML 1.2: None, a boolean, a number, or that text."""
    if text.lower() in _KEYWORDS:
        return _KEYWORDS[text.lower()]
    if _INTEGER.match(text):
        return int(text)
    if _FLOAT.match(text):
        return float(text)
    if _NOT_FINITE.match(text):
        return float(text.replace(".", ""))
    return text


class SizeCounter:
    """Counts the size of a document with its aliases expanded, as if it were written out again."""

    def __init__(self) -> None:
        self.values = 0
        self.characters = 0

    def add(self, value: Any, depth: int) -> None:
        """Count a value, found `depth` levels down, and all that it holds.

        Raises:
            InputError: once a limit is passed.
        """
        self.values += 1
        if isinstance(value, str):
            self.characters += len(value)
        elif isinstance(value, dict):
            self.characters += sum(len(key) for key in value)
        self._require_within_limits(depth)

        if isinstance(value, dict):
            for child in value.values():
                self.add(child, depth + 1)
        elif isinstance(value, list):
            for child in value:
                self.add(child, depth + 1)

    def _require_within_limits(self, depth: int) -> None:
        """Raise `InputError` if the depth, or what has been counted so far, is past its limit."""
        if depth > limits.NESTING:
            raise InputError(f"is nested deeper than the limit of {limits.NESTING} levels.")
        if self.values > limits.YAML_VALUES:
            raise InputError(
                f"holds more than the limit of {limits.YAML_VALUES} values "
                "once its aliases are expanded."
            )
        if self.characters > limits.FILE_BYTES:
            raise InputError(
                f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB "
                "once its aliases are expanded."
            )


class YamlReader:
    """Reads one YAML text. `blank` stands for a value that is left out after its key or dash."""

    def __init__(self, text: str, blank: Any) -> None:
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        self._events: Any = yaml.parse(text, Loader=loader)
        self._anchors: dict[str, Any] = {}
        self._size = SizeCounter()
        self._blank = blank

    def read(self) -> Any:
        """Return the value of the one document that is not empty, or None if there is none.

        Raises:
            InputError: for several documents, a duplicate key, an unsupported tag, or a document
                past the limits.
            yaml.YAMLError: for a syntax error.
        """
        documents = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._read_value(next(self._events), depth=0)
                if content is not None:
                    documents.append(content)

        if len(documents) > 1:
            raise InputError("holds several YAML documents; keep one.")
        return documents[0] if documents else None

    def _read_value(self, event: Any, depth: int) -> Any:
        """Return the value that begins with `event`, taking the rest of its events."""
        self._size.add(getattr(event, "value", None), depth)
        if isinstance(event, yaml.AliasEvent):
            return self._read_alias(event, depth)

        if event.tag and event.tag.removeprefix(_TAG_PREFIX) not in _SUPPORTED_TAGS:
            raise InputError(
                f"{_line(event)}: the tag {quote(event.tag)} is not supported; "
                "write plain numbers and lists."
            )

        result: Any
        if isinstance(event, yaml.ScalarEvent):
            is_string = event.tag == STRING_TAG or (event.style and not event.tag)
            result = event.value if is_string else read_scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            result = self._read_sequence(depth)
        else:
            result = self._read_mapping(depth)

        if event.anchor:
            self._anchors[event.anchor] = result
        return result

    def _read_alias(self, event: Any, depth: int) -> Any:
        """Return the value that an alias refers to, counting its size once more."""
        if event.anchor not in self._anchors:
            raise InputError(
                f"{_line(event)}: the alias {quote(event.anchor)} has no finished anchor before it."
            )
        value = self._anchors[event.anchor]
        self._size.add(value, depth)
        return value

    def _read_entry(self, event: Any, depth: int) -> Any:
        """Return an entry of a list or a map, or the blank marker if it was left out."""
        value = self._read_value(event, depth)
        is_left_out = value is None and getattr(event, "value", None) == ""
        return self._blank if is_left_out else value

    def _read_sequence(self, depth: int) -> list[Any]:
        """Return the list whose start event was just taken."""
        result = []
        previous = None
        for event in self._events:
            if isinstance(event, yaml.SequenceEndEvent):
                break
            _refuse_split_number(previous, event)
            result.append(self._read_entry(event, depth + 1))
            previous = event
        return result

    def _read_mapping(self, depth: int) -> dict[str, Any]:
        """Return the map whose start event was just taken. Its own keys win over merged ones."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._events:
            if isinstance(event, yaml.MappingEndEvent):
                break
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{_line(event)}: a key must be a plain name.")

            key = event.value
            value = self._read_entry(next(self._events), depth + 1)
            if key in own:
                raise InputError(f"{_line(event)}: the key {quote(key)} is given twice.")

            if key == _MERGE_KEY:
                merged.update(_merge(value, event))
            else:
                own[key] = value
        return merged | own


def _merge(value: Any, key_event: Any) -> dict[str, Any]:
    """Return the entries that follow `<<`: one map, or a list of maps in which the first wins."""
    sources = value if isinstance(value, list) else [value]
    merged: dict[str, Any] = {}
    for source in reversed(sources):
        if not isinstance(source, dict):
            raise InputError(f"{_line(key_event)}: only maps can be merged with <<.")
        merged.update(source)
    return merged


def _refuse_split_number(before: Any, after: Any) -> None:
    """Refuse `[1,000]`, which YAML reads as 1 and 0. The leading zero shows that it is one number.

    `before` and `after` are the events of two successive entries of a list.
    """
    if not (_is_unquoted_scalar(before) and _is_unquoted_scalar(after)):
        return

    only_comma_between = after.start_mark.index == before.end_mark.index + 1
    if only_comma_between and _INTEGER.match(before.value) and _LEADING_ZERO.match(after.value):
        typed = quote(f"{before.value},{after.value}")
        raise InputError(f"{_line(after)}: {typed}: {values.COMMA_ADVICE}")


def _is_unquoted_scalar(event: Any) -> bool:
    """Return whether the event is a scalar that is neither quoted nor a block of text."""
    return isinstance(event, yaml.ScalarEvent) and not event.style


def _line(event: Any) -> str:
    """Return "line N" for where an event begins, counting from 1."""
    return f"line {event.start_mark.line + 1}"
