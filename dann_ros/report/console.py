"""Showing a job's progress and messages: a bar in a terminal, and plain lines in a log."""

from __future__ import annotations

import logging
import math
import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from ..errors import DannWarning, one_line

_ERASE_LINE = "\r\x1b[K"
"""Moves a terminal's cursor to the start of its line, and erases the line."""

_BAR_WIDTH = 20


def describe_stage(index: int, stage: Mapping[str, Any]) -> str:
    """Return one line about an annealing stage, which is given as a gain file records it."""
    line = f"stage {index}: discount {stage['discount']:.6f}, cost {stage['cost']:.5g}"

    if "pybullet_cost" in stage:
        relative_error = abs(stage["model_cost"] / stage["pybullet_cost"] - 1)
        line += f", PyBullet agrees to {relative_error:.0e}"

    if stage.get("diverged"):
        line += f", {stage['diverged']:.1%} of rollouts diverge"
    return line


def table(rows: list[list[str]]) -> str:
    """Return the rows as lines of text, with their columns aligned to the left."""
    printable_rows = [list(map(one_line, row)) for row in rows]
    columns = zip(*printable_rows, strict=True)
    widths = [max(map(len, column)) for column in columns]

    lines = []
    for row in printable_rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


class Console:
    """Writes lines to a stream. In a terminal, a live line is replaced by whatever comes next."""

    def __init__(self, stream: TextIO | None = None) -> None:
        """Write to `stream`, or by default to standard error."""
        self.stream = stream or sys.stderr
        self.is_terminal = self.stream.isatty()
        self._has_live_line = False
        self._first_discount = 1.0

    def say(self, text: str) -> None:
        """Write a line that stays."""
        self.clear()
        self._write(one_line(text) + "\n")

    def live(self, text: str) -> None:
        """Write a line that, in a terminal, the next one replaces."""
        if not self.is_terminal:
            self._write(text + "\n")
            return

        # A line that wraps could not be erased.
        max_length = shutil.get_terminal_size().columns - 1
        self._write(_ERASE_LINE + text[:max_length])
        self._has_live_line = True

    def clear(self) -> None:
        """Remove the live line, if there is one."""
        if self._has_live_line:
            self._write(_ERASE_LINE)
            self._has_live_line = False

    def _write(self, text: str) -> None:
        """Write at once. A full disk behind the messages must not cost the result."""
        try:
            print(text, end="", file=self.stream, flush=True)
        except BrokenPipeError:
            raise
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())

    def stage(self, stage: Any) -> None:
        """Show a finished `Stage` as a live line. In a terminal, a progress bar comes first."""
        if stage.index == 1:
            self._first_discount = stage.discount

        line = describe_stage(stage.index, stage.to_dict())
        if self.is_terminal:
            bar = _progress_bar(stage.discount, self._first_discount)
            line = f"{bar} {line}"
        self.live(line)


def _progress_bar(discount: float, first_discount: float) -> str:
    """Return a bar that shows how much of the first stage's damping is gone.

    A discount γ damps the system by -log γ. The filled share of the bar is 1 - √(log γ / log γ₁),
    where γ₁ is the first discount.
    """
    if discount < 1:
        damping_left = math.log(discount) / math.log(first_discount)
    else:
        damping_left = 0.0

    filled = round(_BAR_WIDTH * (1 - math.sqrt(damping_left)))
    cells = ("#" * filled).ljust(_BAR_WIDTH, "-")
    return f"[{cells}]"


@contextmanager
def messages_to(note: Callable[[str], object], warning: Callable[[str], object]) -> Iterator[None]:
    """Pass the package's log messages to `note`, and each `DannWarning` to `warning`.

    Other warnings are shown as before.
    """
    with _log_to(note), _warnings_to(warning):
        yield


class _CallbackHandler(logging.Handler):
    """A logging handler that passes the text of each message to a function."""

    def __init__(self, callback: Callable[[str], object]) -> None:
        """Pass messages to `callback`."""
        super().__init__()
        self._callback = callback

    def emit(self, record: logging.LogRecord) -> None:
        """Pass on one message."""
        self._callback(record.getMessage())


@contextmanager
def _log_to(callback: Callable[[str], object]) -> Iterator[None]:
    """Pass the package's log messages, from the level INFO up, to `callback`."""
    logger = logging.getLogger("dann_ros")
    previous_level = logger.level
    handler = _CallbackHandler(callback)

    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous_level)


@contextmanager
def _warnings_to(callback: Callable[[str], object]) -> Iterator[None]:
    """Pass the text of every `DannWarning`, even a repeated one, to `callback`."""
    previous_show = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        """Stand in for `warnings.showwarning`."""
        if issubclass(category, DannWarning):
            callback(str(message))
        else:
            previous_show(message, category, *args, **kwargs)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DannWarning)
        warnings.showwarning = show
        yield
