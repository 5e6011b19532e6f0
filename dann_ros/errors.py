"""The package's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

LONGEST_QUOTE = 80
"""The most characters of a user's value that a message shows."""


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

    Attributes:
        discount: the last discount that annealing reached, if it began.
        history: the stages that finished, as a gain file holds them.
        gain: the `Gain` that was found, if it stabilizes the system and yet fails its check.
    """

    def __init__(
        self,
        reason: str,
        discount: float | None = None,
        history: Sequence[dict[str, Any]] = (),
        gain: Any = None,
    ) -> None:
        super().__init__(reason)
        self.discount = discount
        self.history = list(history)
        self.gain = gain

    @property
    def reason(self) -> str:
        """The message without its opening words."""
        return str(self.args[0])

    def __str__(self) -> str:
        outcome = "no stabilizing gain" if self.gain is None else "the gain fails its check"
        return f"{outcome}: {self.reason}"


class DannWarning(UserWarning):
    """Something that the user should know, but that does not stop the job."""


class Doubt(str):
    """The text of a warning that the robot was probably misread, so that a gain for it would fall.

    An anneal stops at one and asks. A check of a gain that exists only shows it.
    """


def prefixed(where: str, warnings: Iterable[str]) -> list[str]:
    """Return the warnings with `where` in front of each. A `Doubt` stays one."""
    return [type(warning)(f"{where}: {warning}") for warning in warnings]


_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


def warn(message: str) -> None:
    """Issue a `DannWarning`."""
    message = str(message)  # A gain file cannot hold a `Doubt`.
    record = _record.get()
    if record is not None and message not in record:
        record.append(message)
    warnings.warn(message, DannWarning, stacklevel=3)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that collects what this thread passes to `warn`. Warnings are still shown."""
    record: list[str] = []
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)


@contextmanager
def prefix_errors(where: str) -> Iterator[None]:
    """Yield to a block, and put `where` in front of the message of any `InputError` from it.

    `where` is a file or a setting. Nested blocks build up a path, as in "task.yaml: q: ...".
    """
    try:
        yield
    except InputError as error:
        if where and not str(error).startswith(f"{where}: "):
            # A robot's messages begin with its file's bare name, which the path repeats.
            message = str(error).removeprefix(f"{os.path.basename(where)}: ")
            error.args = (f"{where}: {message}",)
        raise


def quote(value: object) -> str:
    """Return a user's value as a message shows it: short, and on one line."""
    if isinstance(value, str):
        text = json.dumps(value, ensure_ascii=False)
    else:
        text = repr(value)
    if len(text) > LONGEST_QUOTE:
        text = text[: LONGEST_QUOTE - 3] + "..."
    return one_line(text)


def one_line(text: object) -> str:
    """Return the text on one line, with "?" for each character that could drive a terminal."""
    joined = " ".join(str(text).split())
    return "".join(character if character.isprintable() else "?" for character in joined)


def without_figures(message: str) -> str:
    """Return a message without its figures, so that one fault is not reported for each figure."""
    return " ".join(word for word in message.split() if not word[0].isdigit())


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the valid name nearest to `name`, or empty text."""
    by_lower_case = {option.lower(): option for option in valid}
    close = difflib.get_close_matches(name.lower()[:200], by_lower_case, n=1)
    if not close:
        return ""
    return f" Did you mean {quote(by_lower_case[close[0]])}?"


def unknown(
    kind: str, name: str, valid: Iterable[str], place: str = "", plural: str = ""
) -> InputError:
    """Return the error for a name that is not among the valid ones, which it lists.

    Args:
        kind: what was looked for, such as "joint".
        name: the name that was given.
        valid: the names that would do.
        place: where it was looked for, such as a file's name.
        plural: the words that introduce the list; by default "The joints", for a joint.
    """
    options = list(valid)
    where = f" in {place}" if place else ""
    introduction = plural or f"The {kind}s"
    listed = ", ".join(options) or "none"
    return InputError(
        f"no {kind} {quote(name)}{where}.{suggestion(name, options)} {introduction} are: {listed}."
    )
