"""What a value that is left blank in a task means, as in `radius:` with nothing after it.

A blank is read as null, which gives the setting's default. The exception is `effort_limit`: there
null means no limit, so a blank is dropped with a warning, and the robot's own limit stays.
"""

from __future__ import annotations

from typing import Any

from ..errors import InputError, quote, warn

BLANK = object()
"""Pass this to `documents.parse`, so that a blank can be told from null."""


def resolve_blanks(value: Any, in_effort_limit: bool = False) -> Any:
    """Return a parsed value with each `BLANK` made None, or dropped if it is an effort limit.

    `in_effort_limit` says that `value` is itself the value of an `effort_limit` key.

    Raises:
        InputError: for a blank in a list of effort limits, where no entry can be dropped.
    """
    if value is BLANK:
        return None

    if isinstance(value, list):
        if in_effort_limit and BLANK in value:
            raise InputError(
                "effort_limit: an entry is left blank. Write a number, or null for no limit."
            )
        return [resolve_blanks(item) for item in value]

    if isinstance(value, dict):
        return _resolve_map(value, in_effort_limit)
    return value


def _resolve_map(content: dict[str, Any], in_effort_limit: bool) -> dict[str, Any]:
    """Return a map with its blanks resolved, warning of each effort limit that is dropped."""
    resolved = {}
    for key, item in content.items():
        is_limit_setting = key == "effort_limit"
        # YAML gives {slider: 2,5} a blank key "5". That is kept, to be reported as a decimal comma.
        is_joint_limit = in_effort_limit and not key[:1].isdigit()

        if item is BLANK and (is_limit_setting or is_joint_limit):
            name = f"effort_limit of {quote(key)}" if in_effort_limit else key
            warn(
                f"the {name} is left blank, so the robot's own limit stays. "
                "Write null for no limit."
            )
        else:
            resolved[key] = resolve_blanks(item, in_effort_limit=is_limit_setting)
    return resolved
