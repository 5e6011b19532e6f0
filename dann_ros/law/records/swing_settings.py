"""The numbers of a swing-up, as a gain file holds them. docs/files.md gives their equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from ...errors import InputError, prefix_errors
from ...numerics.arrays import Array
from ...settings import documents, limits, values
from ..swing_feedback import Reflexes, Settler
from .guard_settings import read_fields


@dataclass(frozen=True, eq=False)
class SwingSettings(Reflexes):
    """All that a swing-up needs beside its guard. States and commands are less those at the pose.

    `Settler` explains `near_gain`, `far_gain`, `far_weights` and `sines`.

    Attributes:
        rest, rest_commands: the state in which the robot hangs, and the commands that leave it so.
        rest_weights: a swing may begin where Σ rest_weights error² is below 1.
        settle_limit: the seconds that settling may take.
        path: a row for each `row_time` seconds of a swing: the state, the commands, and the gain.
        stray_weights: a swing has strayed where Σ stray_weights error² is above 1.
        swing_limit: the seconds that a swing may take. The path's last row holds until then.
        runaway_speeds: for each drive, the speed of its joint past which control is lost.
        tries: how many swings may fail in a row.
    """

    key: ClassVar[str] = "swing"

    tries: int
    rest: Array
    rest_commands: Array
    rest_weights: Array
    near_gain: Array
    far_gain: Array
    far_weights: Array
    sines: Array
    settle_limit: float
    runaway_speeds: Array
    stray_weights: Array
    swing_limit: float
    row_time: float
    path: Array

    @property
    def settler(self) -> Settler:
        """The settling law."""
        return Settler(self.near_gain, self.far_gain, self.far_weights, self.sines)

    @property
    def duration(self) -> float:
        """The seconds from the path's first row to its last."""
        return self.row_time * (len(self.path) - 1)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as a gain file holds them."""
        return {item.name: documents.plain(getattr(self, item.name)) for item in fields(self)}

    @classmethod
    def read(cls, content: Any, states: int, commands: int) -> SwingSettings:
        """Return the settings in a gain file. Raises `InputError`, which names a bad key."""
        with prefix_errors("past"):
            stated = content.get("past") if isinstance(content, dict) else None
            past = 1 if stated is None else _count(stated, limits.DELAY + 1)
        gain_size = commands * (states + past * commands)

        def vector(size: int, read: Callable[[Any], float] = values.number) -> Any:
            """Return the reader of a list of this size."""
            return lambda value: values.vector(value, size, read)

        readers = {
            "past": lambda _: past,
            "tries": lambda value: _count(value, 1000),
            "decelerations": vector(commands, values.positive),
            "brake_commands": vector(commands, values.positive),
            "runaway_speeds": vector(commands, values.positive),
            "rest": vector(states),
            "rest_commands": vector(commands),
            "rest_weights": vector(states, _weight),
            "near_gain": vector(gain_size),
            "far_gain": vector(gain_size),
            "far_weights": vector(states, _weight),
            "sines": vector(states // 2),
            "stray_weights": vector(states, _weight),
            "path": lambda value: _path(value, states + commands + gain_size),
        }
        return cls(**read_fields(cls, content, readers))


def _count(value: Any, most: int) -> int:
    """Return a whole number from 1 to `most`."""
    count = values.integer(value)
    if not 1 <= count <= most:
        raise InputError(f"must be from 1 to {most}, got {count}.")
    return count


def _weight(value: Any) -> float:
    """Return a number that is at least 0."""
    weight = values.number(value)
    if weight < 0:
        raise InputError(f"must be at least 0, got {weight:g}.")
    return weight


def _path(value: Any, columns: int) -> Array:
    """Return two or more rows of this length."""
    if not values.is_list(value) or len(value) < 2:
        raise InputError("needs at least two rows.")
    return values.matrix(value, len(value), columns)
