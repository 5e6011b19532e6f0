"""A short trial of a law against the rules in docs/design.md, before anything relies on it.

A law that breaks a rule could pass training and the check, and then drop the robot.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..gain.c_code import COperations
from ..law import Kind, Law, Ports, build_law
from ..law.operations import NumpyOperations
from ..law.source import elements
from ..numerics.arrays import Array

STEPS = 5
BATCH = 3

LIMIT = 1.0
"""The largest deviation of a command in the trial."""

SHIFT = 0.375
"""How far from zero the trial moves the reference's positions."""


class BrokenLawError(TypeError):
    """A law breaks a rule. That is a fault in its source, and not in the user's input."""

    def __init__(self, law: Law, fault: str) -> None:
        super().__init__(f'{type(law).__name__} {fault} See "A law" in docs/design.md.')


def require_sound_law(ports: Ports, settings: Mapping[str, Any]) -> None:
    """Raise `BrokenLawError` unless the law that these settings choose keeps the rules.

    `ports` gives the signals and the period. The trial has its own limits.
    """
    ones = np.ones(len(ports.commands))
    law = build_law(
        replace(ports, u0=0 * ones, lowest=-LIMIT * ones, highest=LIMIT * ones), settings
    )
    rng = np.random.default_rng(0)
    K = rng.normal(size=(len(ones), len(law.columns)))
    errors = rng.normal(scale=0.01, size=(STEPS, BATCH, len(ports.readings)))
    origin = np.zeros(len(ports.readings))

    _require_symbolic(law)

    commands_at_rest, memory_at_rest = _run(law, K, 0 * errors, origin)
    if commands_at_rest.any() or memory_at_rest.any():
        raise BrokenLawError(law, "must keep its memory and its command at zero at rest.")

    saturated_commands, _ = _run(law, 1e12 * K, errors, origin)
    if np.abs(saturated_commands).max() > LIMIT:
        raise BrokenLawError(law, "must clip its command to ports.lowest and ports.highest.")

    shift = np.array([0 if signal.kind is Kind.VELOCITY else SHIFT for signal in ports.readings])
    at_pose, _ = _run(law, K, errors, origin)
    at_setpoint, _ = _run(law, K, shift + errors, shift)
    if not np.allclose(at_setpoint, at_pose, rtol=0, atol=1e-9):
        raise BrokenLawError(
            law,
            "would act at a setpoint otherwise than it was trained. Subtract the reference from "
            "what K multiplies.",
        )


def _require_symbolic(law: Law) -> None:
    """Run the law on symbols that allow only arithmetic, as compiling and exporting it will."""
    ports = law.ports
    readings = elements("x", len(ports.readings))
    memory = elements("memory", len(law.memory))
    K = elements("K", len(ports.commands))
    with _explained(law):
        law.start(readings, COperations("trial"))
        law.step(K, memory, readings, readings, COperations("trial"))


def _run(law: Law, K: Array, readings: Array, reference: Array) -> tuple[Array, Array]:
    """Return the commands and the memories, for readings shaped (steps, batch, readings)."""
    with _explained(law):
        memory = law.start(readings[0], NumpyOperations())
    _require_shape(law, "the memory from start", memory, "memory", len(law.memory))

    commands = []
    memories = [memory]
    for reading in readings:
        xp = _WatchedOperations(law)
        with _explained(law):
            command, memory = law.step(K, memory, reading, reference, xp)
        if xp.feedback_calls != 1:
            raise BrokenLawError(law, "must call xp.feedback exactly once in a step.")
        _require_shape(law, "its command", command, "ports.commands", len(law.ports.commands))
        _require_shape(law, "the memory from step", memory, "memory", len(law.memory))
        commands.append(command)
        memories.append(memory)
    return np.array(commands), np.array(memories)


class _WatchedOperations(NumpyOperations):
    """`Operations` on numbers, which look at how a law uses its gain."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self.feedback_calls = 0

    def feedback(self, K: Array, signals: Array) -> Array:
        """Count the call, and return K y."""
        self.feedback_calls += 1
        _require_shape(self._law, "what K multiplies", signals, "columns", len(self._law.columns))
        return super().feedback(K, signals)


def _require_shape(law: Law, what: str, vector: Array, declaration: str, size: int) -> None:
    """Raise `BrokenLawError` unless the vector has `size` entries for each member of the batch."""
    if np.shape(vector) != (BATCH, size):
        raise BrokenLawError(
            law,
            f"has {size} signals in `{declaration}`, but for a batch of {BATCH}, {what} is shaped "
            f"{np.shape(vector)}. A constant needs xp.constant to follow the batch.",
        )


@contextmanager
def _explained(law: Law) -> Iterator[None]:
    """Add the rules to an exception from the law's own code. Its traceback shows the line."""
    try:
        yield
    except BrokenLawError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise BrokenLawError(
            law,
            f"failed in a trial run: {error}. Its vectors may hold symbols or a batch, and have "
            "the sizes that it declares. Use xp.clip for np.clip, xp.where for `if`, and no NumPy "
            "function on a vector.",
        ) from error
