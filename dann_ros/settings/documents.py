"""YAML and JSON text to plain values and back.

Scalars follow YAML 1.2, so `1e-3` is a number, `010` is ten and `no` is a name. What is written
also loads the same under YAML 1.1, which `yaml.safe_load` follows.
"""

from __future__ import annotations

import json
import math
from typing import Any

import yaml

from ..errors import InputError, one_line, quote
from . import limits
from .yaml_reader import STRING_TAG, SizeCounter, YamlReader, read_scalar

_SYNTAX_ADVICE = {
    "\t": "Use spaces, not tabs.",
    "\xa0": "Replace the no-break space there with a plain one.",
    "```": "Remove the Markdown fence.",
    "// ": "Comments begin with #, not //.",
}
"""What to advise when one of these texts stands near a syntax error."""

_BYTE_ORDER_MARK = "\ufeff"
_UNICODE_LINE_BREAKS = "\x85\u2028\u2029"
_LINE_WIDTH = 120
_UNLIMITED_WIDTH = 2**30


def parse(text: str, blank: Any = None) -> Any:
    """Return the value of one YAML or JSON document.

    `blank` stands for a value that is left out after its key or its dash. Pass a marker where that
    must be told from `null`.

    Raises:
        InputError: for a syntax error, a duplicate key, or a document past the limits.
    """
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"is larger than the limit of {limits.FILE_BYTES >> 20} MiB.")
    text = text.lstrip(_BYTE_ORDER_MARK)

    # JSON goes first: it may be indented with tabs and may escape surrogate pairs; YAML may not.
    value = _parse_json(text)
    if value is not None:
        return value
    return _parse_yaml(text, blank)


def _parse_json(text: str) -> Any:
    """Return the map or list that the text holds as JSON, or None if it holds neither."""
    if not text.lstrip().startswith(("{", "[")):
        return None

    try:
        value = json.loads(text, object_pairs_hook=_map_with_unique_keys)
    except InputError:  # A duplicate key. It is a ValueError too, so it must be let through here.
        raise
    except (ValueError, RecursionError):
        return None

    SizeCounter().add(value, depth=0)
    return value


def _map_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's pairs as a map, refusing a key that is given twice."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"the key {quote(key)} is given twice.")
        result[key] = value
    return result


def _parse_yaml(text: str, blank: Any) -> Any:
    """Return the value of a YAML document, turning PyYAML's errors into `InputError`."""
    try:
        return YamlReader(text, blank).read()
    except yaml.MarkedYAMLError as error:
        raise InputError(_describe_syntax_error(error, text)) from None
    except (yaml.YAMLError, UnicodeError) as error:
        reason_without_position = one_line(error).split(" in ")[0]
        raise InputError(f"not valid YAML or JSON: {reason_without_position}.") from None


def _describe_syntax_error(error: yaml.MarkedYAMLError, text: str) -> str:
    """Return the message for a syntax error, with advice drawn from its line and the one before."""
    message = f"not valid YAML or JSON: {one_line(error.problem)}."
    mark = error.problem_mark
    if mark is None:
        return message

    lines = text.split("\n")
    nearby = "".join(lines[max(mark.line - 1, 0) : mark.line + 1])
    for mistake, advice in _SYNTAX_ADVICE.items():
        if mistake in nearby:
            message += f" {advice}"
    return f"line {mark.line + 1}: {message}"


class _Dumper(yaml.SafeDumper):
    """Writes YAML that has no aliases, and whose strings read back as the same strings."""

    def ignore_aliases(self, data: Any) -> bool:
        """Return True, so that a value that occurs twice is written out twice."""
        return True

    def represent_text(self, data: str) -> yaml.ScalarNode:
        """Return a string's node: quoted if it could be misread, or a block if it has newlines."""
        has_unicode_break = any(character in data for character in _UNICODE_LINE_BREAKS)
        if has_unicode_break or not isinstance(read_scalar(data), str):
            style = '"'
        elif "\n" in data:
            style = "|"
        else:
            style = None
        return self.represent_scalar(STRING_TAG, data, style=style)


_Dumper.add_representer(str, _Dumper.represent_text)


def plain(value: Any) -> Any:
    """Return the value with arrays, tuples and NumPy numbers as lists and Python numbers."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def to_yaml(value: Any, flow: bool = False) -> str:
    """Return YAML text with short lists on one line; with `flow`, the whole value on one line."""
    options: dict[str, Any] = {"Dumper": _Dumper, "sort_keys": False, "allow_unicode": True}
    if not flow:
        return str(yaml.dump(plain(value), default_flow_style=None, width=_LINE_WIDTH, **options))

    # Inside a list, even a scalar is written in flow style. The brackets are then cut off.
    in_list = yaml.dump([plain(value)], default_flow_style=True, width=_UNLIMITED_WIDTH, **options)
    return str(in_list).strip()[1:-1]


def to_json(value: Any) -> str:
    """Return strict JSON text.

    JSON has no infinity, so that is written as the string "inf", which every reader here takes.
    """
    return json.dumps(_non_finite_as_text(plain(value)), indent=1, allow_nan=False)


def _non_finite_as_text(value: Any) -> Any:
    """Return the value with each infinity or NaN, at any depth, replaced by its text."""
    if isinstance(value, dict):
        return {key: _non_finite_as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_non_finite_as_text(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value
