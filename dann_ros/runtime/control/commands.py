"""The layout of commands: one message for each kind, so that a speed never reaches an effort."""

from __future__ import annotations

from collections.abc import Sequence

from ...errors import InputError, quote
from ...law import Kind, Signal
from ...settings.datasheets import COMMANDS

KINDS = tuple(Kind(command) for command in COMMANDS)


def topic(kind: str) -> str:
    """Return the topic of one kind of command, such as "voltage"."""
    return f"{kind}_controller/commands"


def messages(joints: Sequence[str], inputs: Sequence[Signal]) -> dict[str, list[int]]:
    """Return for each kind of input which of `joints` its message holds, as indices.

    A joint that no input drives is in every message.

    Raises:
        InputError: if it would be in one of positions, where no number is safe to send it.
    """
    kinds = {signal.joint: signal.kind.value for signal in inputs}
    undriven = [joint for joint in joints if joint not in kinds]
    if undriven and Kind.POSITION.value in kinds.values():
        raise InputError(
            f"joints names {', '.join(map(quote, undriven))}, which the gain does not drive, and "
            "no position is known to be safe for that. Give it a controller of its own."
        )
    return {
        kind: [index for index, joint in enumerate(joints) if kinds.get(joint, kind) == kind]
        for kind in dict.fromkeys(kinds.values())
    }
