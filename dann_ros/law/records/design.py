"""The numbers of a compensator, but for its gain K. docs/files.md gives their equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...errors import InputError, prefix_errors, unknown
from ...numerics.arrays import Array
from ...settings import documents, limits, values


@dataclass(frozen=True, eq=False)
class Design:
    """A compensator with p readings, m commands, and an estimate of N entries.

    The two gains, `quiet_zone`, `friction_lead` and `friction_width` may have a leading axis, to
    try one value on each member of a batch.

    Attributes:
        readings: the names of what it reads.
        estimates: the names of what it estimates: the states, and then any lagging efforts.
        integrated: the readings whose errors it integrates.
        delay: the periods until a command acts.
        past: how many of its past commands it keeps. That is at least `delay`.
        A, B, C: its model of one period, without friction or deadband.
        observer_gain: corrects the estimate by what the readings differ from it. Shaped (N, p).
        quiet_gain: takes its place for the part of that difference that is within `quiet_zone`.
        quiet_zone: for each reading, the difference that counts and noise could explain.
        servo: shaped (m, N). It has a 1 where a position drive meets its joint's position.
        windup: shaped (integrated, m). An integrator stands still once this, times what the limits
            cut off the commands, reaches 1.
        friction: the command that overcomes the friction of each input's joint.
        speeds: shaped (m, N). It gives each input's joint's velocity, in units of the change that
            one unit of command makes in a period.
        friction_lead: for how many periods a command is held when its effect is foreseen.
        friction_width: the foreseen speed at which all the friction is compensated, in units of
            the change that the friction makes in a period.
        friction_rate: the share of a friction's error that is learned in a period.
        slew: the most that each command may change in a period; 0 for no limit. A velocity drive
            cannot follow faster, and its command would wind up.
        traction: the most by which each command may differ from its back-EMF; 0 for no limit. A
            wheel would slip under more.
        back_emf: shaped (m, N). It gives the command at which each drive has no effort.
        deadband: of each drive.
        holding: each command at the pose, before the deadband is added.
    """

    readings: list[str]
    estimates: list[str]
    integrated: list[str]
    delay: int
    past: int
    A: Array
    B: Array
    C: Array
    observer_gain: Array
    quiet_gain: Array
    quiet_zone: Array
    servo: Array
    windup: Array
    friction: Array
    speeds: Array
    friction_lead: Array
    friction_width: Array
    friction_rate: Array
    slew: Array
    traction: Array
    back_emf: Array
    deadband: Array
    holding: Array

    def to_dict(self) -> dict[str, Any]:
        """Return the design as a gain file holds it."""
        return {item.name: documents.plain(getattr(self, item.name)) for item in fields(self)}

    @classmethod
    def read(cls, content: Any, commands: int) -> Design:
        """Return the design in a gain file, for a gain with this many inputs.

        Raises:
            InputError: if a key is missing or unknown, or has the wrong size.
        """
        given = exactly(content, [item.name for item in fields(cls)])
        clean: dict[str, Any] = {}
        for name in ("readings", "estimates", "integrated"):
            with prefix_errors(name):
                clean[name] = values.names(given[name])
        for name in ("delay", "past"):
            with prefix_errors(name):
                clean[name] = values.integer(given[name])
        if not 0 <= clean["delay"] <= clean["past"] <= limits.DELAY:
            raise InputError(f"delay and past must be in that order, from 0 to {limits.DELAY}.")
        for name in clean["integrated"]:
            if name not in clean["readings"]:
                raise unknown("reading", name, clean["readings"])

        p = len(clean["readings"])
        size = len(clean["estimates"])
        shapes = {
            "A": (size, size),
            "B": (size, commands),
            "C": (p, size),
            "observer_gain": (size, p),
            "quiet_gain": (size, p),
            "quiet_zone": (p,),
            "servo": (commands, size),
            "windup": (len(clean["integrated"]), commands),
            "speeds": (commands, size),
            "back_emf": (commands, size),
        }
        for name in given.keys() - clean.keys():
            with prefix_errors(name):
                clean[name] = _read_array(given[name], shapes.get(name, (commands,)))
        if (clean["friction_width"] <= 0).any():
            raise InputError("friction_width: must be above 0.")
        for name in ("quiet_zone", "friction", "slew", "traction", "deadband"):
            if (clean[name] < 0).any():
                raise InputError(f"{name}: must be at least 0.")
        if clean["slew"].any() and not clean["past"]:
            raise InputError("slew: needs a past command.")
        return cls(**clean)


def exactly(content: Any, keys: Sequence[str]) -> Mapping[str, Any]:
    """Return a map that has these keys and no others. A law cannot run on a part of itself."""
    given = values.named(content, lambda value: value)
    for key in given:
        if key not in keys:
            raise unknown("key", key, keys)
    missing = [key for key in keys if given.get(key) is None]
    if missing:
        raise InputError(f"lacks {', '.join(missing)}.")
    return given


def _read_array(value: Any, shape: tuple[int, ...]) -> Array:
    """Return a vector or a matrix of this shape."""
    if 0 in shape:
        return np.zeros(shape)
    return values.vector(value, *shape) if len(shape) == 1 else values.matrix(value, *shape)
