"""The package's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class DannError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_status = 1


class InputError(DannError, ValueError):
    """A file, setting or argument is wrong."""

    exit_status = 2


class SetupError(DannError, ImportError):
    """A package that the job needs is not installed."""

    exit_status = 2


class NoGainError(DannError, RuntimeError):
    """No stabilizing gain was found, or the one found failed its check.

    `history` holds the stages that finished, and `discount` is the last discount reached.
    """

    def __init__(self, reason: str, discount: float | None = None) -> None:
        super().__init__(reason)
        self.discount = discount
        self.history: list[dict[str, Any]] = []

    def __str__(self) -> str:
        return f"no stabilizing gain: {self.args[0]}"


class DannWarning(UserWarning):
    """Something that the user should know, but that does not stop the job."""


_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


def warn(message: str) -> None:
    """Issue a `DannWarning`."""
    if (record := _record.get()) is not None and message not in record:
        record.append(message)
    warnings.warn(message, DannWarning, stacklevel=3)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect what this thread passes to `warn` inside. It is still shown."""
    record: list[str] = []
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)


@contextmanager
def blame(where: str) -> Iterator[None]:
    """Put `where` in front of any `InputError` raised inside, unless it is there already."""
    try:
        yield
    except InputError as error:
        if where and not str(error).startswith(f"{where}: "):
            error.args = (f"{where}: {error}",)
        raise


def quote(value: object) -> str:
    """Show a user's value in a message: short, and on one line."""
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
    return one_line(text if len(text) <= 80 else text[:77] + "...")


def one_line(text: object) -> str:
    """Join lines, and replace the characters that could drive a terminal."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split()))


def gist(message: str) -> str:
    """Drop the figures from a message: the same fault with another figure is no news."""
    return " ".join(word for word in message.split() if not word[0].isdigit())


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the valid name nearest to `name`, or nothing."""
    lowered = {option.lower(): option for option in valid}
    close = difflib.get_close_matches(name.lower()[:200], lowered, n=1)
    return f" Did you mean {quote(lowered[close[0]])}?" if close else ""


def unknown(
    kind: str, name: str, valid: Iterable[str], place: str = "", plural: str = ""
) -> InputError:
    """Build the error for a name that is not among the valid ones."""
    options = list(valid)
    return InputError(
        f"no {kind} {quote(name)}{f' in {place}' if place else ''}.{suggestion(name, options)} "
        f"{plural or f'The {kind}s'} are: {', '.join(options) or 'none'}."
    )
