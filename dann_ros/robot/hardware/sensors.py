"""A joint's position sensor."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, unknown
from ...settings.datasheets import SENSOR_KEYS
from ..tree import Body


@dataclass(frozen=True)
class Sensor:
    """It reads `sign` q + `zero`, with its errors. All is in the joint's unit, rad or m.

    The default is a perfect sensor, which reports the velocity too.

    Attributes:
        resolution: one count; 0 for none.
        noise: one standard deviation.
        offset: the largest error of its zero.
        has_velocity: whether the law uses its driver's velocity.
    """

    resolution: float = 0.0
    noise: float = 0.0
    offset: float = 0.0
    has_velocity: bool = True
    zero: float = 0.0
    sign: int = 1


def make_sensor(body: Body, given: Mapping[str, Any]) -> Sensor:
    """Return a joint's sensor from its entry in the setting `sensors`.

    Raises:
        InputError: if a joint that slides is given counts to a turn.
    """
    for name in given.keys() - SENSOR_KEYS.keys():
        raise unknown("key", name, SENSOR_KEYS)
    resolution = given.get("resolution", 0.0)
    if "counts" in given:
        if body.is_prismatic:
            raise InputError(
                "counts are to a turn, and this joint slides. Give its resolution, in m: "
                "the travel in one turn of the encoder, divided by its counts."
            )
        resolution = math.tau / given["counts"]
    return Sensor(
        resolution=resolution,
        noise=given.get("noise", 0.0),
        offset=given.get("offset", 0.0),
        has_velocity=given.get("velocity", False),
        zero=given.get("zero", 0.0),
        sign=given.get("sign", 1),
    )
