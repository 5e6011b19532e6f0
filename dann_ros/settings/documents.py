"""YAML and JSON text to plain values and back.

Scalars follow YAML 1.2, so `1e-3` is a number, `010` is ten and `no` is a name. What is written also loads the
same under YAML 1.1, which is what `yaml.safe_load` speaks.
"""

from __future__ import annotations

import json
import math
import re
from typing import Any

import yaml

from ..errors import InputError, one_line, quote
from . import limits, values

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}$")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?$")
_SPECIAL = re.compile(r"[-+]?\.(inf|nan)$", re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_HABITS = {
    "\t": "Use spaces, not tabs.",
    "\xa0": "Replace the no-break space there with a plain one.",
    "```": "Remove the Markdown fence.",
    "// ": "Comments begin with #, not //.",
}
_TAG = "tag:yaml.org,2002:"


def parse(text: str, blank: Any = None) -> Any:
    """Read one YAML or JSON document. Duplicate keys, and documents past the limits, raise `InputError`.

    `blank` stands for a value that is left out after its key or its dash, where that must be told from `null`.
    """
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    text = text.lstrip("\ufeff")
    if text.lstrip()[:1] in ("{", "["):
        try:  # JSON may be indented with tabs and may escape surrogate pairs; YAML may not.
            value = json.loads(text, object_pairs_hook=_unique)
        except InputError:
            raise
        except (ValueError, RecursionError):
            pass
        else:
            _Size().add(value, 0)
            return value
    try:
        return _Reader(text, blank).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        before = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1]) if mark else ""
        hint = "".join(f" {advice}" for sign, advice in _HABITS.items() if sign in before)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InputError(
            f"{place}not valid YAML or JSON: {one_line(error.problem)}.{hint}"
        ) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML or JSON: {one_line(error).split(' in ')[0]}.") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {quote(key)} is given twice.")
        result[key] = value
    return result


class _Size:
    """The size of a document with its aliases expanded, as it would be if it were written out again."""

    def __init__(self) -> None:
        self.values = self.characters = 0

    def add(self, value: Any, depth: int) -> None:
        """Count a value and all that it holds. Raises `InputError` once a limit is passed."""
        self.values += 1
        if isinstance(value, str):
            self.characters += len(value)
        elif isinstance(value, dict):
            self.characters += sum(map(len, value))
        if depth > limits.NESTING:
            raise InputError(f"is nested deeper than the limit of {limits.NESTING} levels.")
        if self.values > limits.YAML_VALUES:
            raise InputError(
                f"holds more than the limit of {limits.YAML_VALUES} values once its aliases are expanded."
            )
        if self.characters > limits.FILE_BYTES:
            raise InputError(
                f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB once its aliases are expanded."
            )
        if isinstance(value, dict | list):
            for child in value.values() if isinstance(value, dict) else value:
                self.add(child, depth + 1)


class _Reader:
    """Builds values from parser events, so that the limits apply before anything large exists."""

    def __init__(self, text: str, blank: Any) -> None:
        self.events: Any = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.anchors: dict[str, Any] = {}
        self.size, self.blank = _Size(), blank

    def document(self) -> Any:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        contents = (self.value(next(self.events), 0) for _ in starts)
        found = [value for value in contents if value is not None]
        if len(found) > 1:
            raise InputError("holds several YAML documents; keep one.")
        return found[0] if found else None

    def value(self, event: Any, depth: int) -> Any:
        self.size.add(getattr(event, "value", None), depth)
        line = f"line {event.start_mark.line + 1}"
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"{line}: the alias {quote(event.anchor)} has no finished anchor before it."
                )
            self.size.add(self.anchors[event.anchor], depth)
            return self.anchors[event.anchor]
        if event.tag and event.tag.removeprefix(_TAG) not in (
            "!",
            "str",
            "int",
            "float",
            "bool",
            "null",
            "seq",
            "map",
        ):
            raise InputError(
                f"{line}: the tag {quote(event.tag)} is not supported; write plain numbers and lists."
            )
        result: Any
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag == _TAG + "str" or (event.style and not event.tag)
            result = event.value if is_text else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            result = self.sequence(depth)
        else:
            result = self.mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = result
        return result

    def value_or_blank(self, event: Any, depth: int) -> Any:
        value = self.value(event, depth)
        return self.blank if value is None and getattr(event, "value", None) == "" else value

    def sequence(self, depth: int) -> list[Any]:
        result = []
        previous = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            _require_one_number(previous, event)
            result.append(self.value_or_blank(event, depth + 1))
            previous = event
        return result

    def mapping(self, depth: int) -> dict[str, Any]:
        result: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = f"line {event.start_mark.line + 1}"
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{line}: a key must be a plain name.")
            key, value = event.value, self.value_or_blank(next(self.events), depth + 1)
            if key in result:
                raise InputError(f"{line}: the key {quote(key)} is given twice.")
            if key == "<<":
                for source in reversed(value if isinstance(value, list) else [value]):
                    if not isinstance(source, dict):
                        raise InputError(f"{line}: only maps can be merged with <<.")
                    merged.update(source)
            else:
                result[key] = value
        return merged | result


def _require_one_number(before: Any, after: Any) -> None:
    """Refuse `[1,000]`, which YAML reads as 1 and 0. The leading zero shows that one number was meant."""
    if not all(
        isinstance(event, yaml.ScalarEvent) and not event.style for event in (before, after)
    ):
        return
    adjacent = after.start_mark.index == before.end_mark.index + 1
    if adjacent and _INTEGER.match(before.value) and re.match(r"0[0-9]", after.value):
        typed = quote(f"{before.value},{after.value}")
        raise InputError(f"line {after.start_mark.line + 1}: {typed}: {values.COMMA_ADVICE}")


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.match(text):
        return int(text)
    if _FLOAT.match(text):
        return float(text)
    return float(text.replace(".", "")) if _SPECIAL.match(text) else text


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def text(self, data: str) -> yaml.ScalarNode:
        style = None
        if any(c in data for c in "\x85\u2028\u2029") or not isinstance(_scalar(data), str):
            style = '"'
        elif "\n" in data:
            style = "|"
        return self.represent_scalar(_TAG + "str", data, style=style)


_Dumper.add_representer(str, _Dumper.text)


def plain(value: Any) -> Any:
    """Turn arrays, NumPy numbers and tuples into lists and Python numbers, at any depth."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def to_yaml(value: Any, flow: bool = False) -> str:
    """Write YAML with short lists on one line; with `flow`, write the whole value on one line."""
    options: dict[str, Any] = {"Dumper": _Dumper, "sort_keys": False, "allow_unicode": True}
    if flow:
        return str(
            yaml.dump([plain(value)], default_flow_style=True, width=2**30, **options)
        ).strip()[1:-1]
    return str(yaml.dump(plain(value), default_flow_style=None, width=120, **options))


def to_json(value: Any) -> str:
    """Write strict JSON. It has no infinity, so that is written as the text "inf", which every reader here takes."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(entry) for key, entry in item.items()}
        if isinstance(item, list):
            return [finite(entry) for entry in item]
        return str(item) if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(plain(value)), indent=1, allow_nan=False)
