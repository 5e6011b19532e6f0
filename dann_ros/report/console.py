"""Showing a job to a person: a bar in a terminal, plain lines in a log."""

from __future__ import annotations

import logging
import math
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from ..errors import DannWarning, one_line


def describe_stage(index: int, stage: Mapping[str, Any]) -> str:
    """Put a stage, in the form that a gain file keeps, on one line."""
    line = f"stage {index}: discount {stage['discount']:.6f}, cost {stage['cost']:.5g}"
    if "pybullet_cost" in stage:
        line += f", PyBullet agrees to {abs(stage['model_cost'] / stage['pybullet_cost'] - 1):.0e}"
    return line + (
        f", {stage['diverged']:.1%} of rollouts diverge" if stage.get("diverged") else ""
    )


def table(rows: list[list[str]]) -> str:
    """Align columns for a terminal."""
    rows = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        for row in rows
    )


class Console:
    """Lines on a stream. In a terminal, `live` lines replace each other."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self.stream = stream or sys.stderr
        self.is_terminal = self.stream.isatty()
        self._open = False
        self._first_discount = 1.0

    def say(self, text: str) -> None:
        """Write a line that stays."""
        self.clear()
        print(one_line(text), file=self.stream, flush=True)

    def live(self, text: str) -> None:
        """Write a line that, in a terminal, the next one replaces."""
        if self.is_terminal:
            print(
                "\r\x1b[K" + text[: shutil.get_terminal_size().columns - 1],
                end="",
                file=self.stream,
                flush=True,
            )
            self._open = True
        else:
            print(text, file=self.stream, flush=True)

    def clear(self) -> None:
        """Remove the live line."""
        if self._open:
            print("\r\x1b[K", end="", file=self.stream, flush=True)
            self._open = False

    def stage(self, stage: Any) -> None:
        """Show a finished `Stage`. The bar is how much of the first stage's damping, -log(discount), is gone."""
        if stage.index == 1:
            self._first_discount = stage.discount
        line = describe_stage(stage.index, stage.to_dict())
        left = (
            math.log(stage.discount) / math.log(self._first_discount) if stage.discount < 1 else 0.0
        )
        filled = round(20 * (1 - math.sqrt(left)))
        self.live(f"[{'#' * filled:-<20}] {line}" if self.is_terminal else line)


@contextmanager
def messages_to(note: Callable[[str], object], warning: Callable[[str], object]) -> Iterator[None]:
    """Send the package's notes and warnings to two functions, and leave other warnings where they go."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note(record.getMessage())

    log, handler, shown = logging.getLogger("dann_ros"), Handler(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if issubclass(category, DannWarning):
            warning(str(message))
        else:
            shown(message, category, *place, **named)

    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DannWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
