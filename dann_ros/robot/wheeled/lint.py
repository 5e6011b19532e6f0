"""Checks of a balancer's datasheet values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import Doubt
from ...settings.task import Task
from ..checks import datasheet_lint
from . import rolling, scales
from .balancer import Balancer
from .chassis import fits
from .tyres import measure_tyre

LARGEST_GYRO_BIAS = 0.05
"""In rad/s. The odometer would take a much larger bias for a turn."""

FASTEST_TURN = 4 * math.pi
"""In rad/s. A larger turn rate was typed in degrees."""


def checked(balancer: Balancer, task: Task) -> Balancer:
    """Return the balancer with further warnings. Raises `InputError` if its loop is too slow."""
    datasheet_lint.require_fast_loop(task, rolling.growth_rate(balancer))
    return replace(balancer, warnings=[*balancer.warnings, *_warnings(balancer, task)])


def _warnings(balancer: Balancer, task: Task) -> Iterator[str]:
    """Yield a warning for each value that is probably wrong."""
    chassis = balancer.chassis
    bodies = [wheel.body for wheel in chassis.wheels]
    carried = chassis.mass / 2 * chassis.radius**2
    inertias = np.array([wheel.spin_inertia + carried for wheel in chassis.wheels])

    recoverable = scales.recoverable_radius(balancer, np.ones(2 * rolling.BODIES))
    yield from datasheet_lint.loop_warnings(task, rolling.growth_rate(balancer), recoverable)
    yield from datasheet_lint.joint_warnings(bodies, balancer.equipment, np.zeros(2), inertias)

    drawn = measure_tyre(bodies[0]).radius
    if drawn and fits(drawn, chassis.track) and not 0.8 < chassis.radius / drawn < 1.25:
        text = f"wheel_radius: is {chassis.radius:g} m; the shapes have a radius of {drawn:.3g} m."
        is_doubled = math.isclose(chassis.radius, 2 * drawn, rel_tol=0.1)
        yield Doubt(f"{text} Is it the diameter?") if is_doubled else text

    imu = balancer.imu
    if imu.offset > datasheet_lint.LARGEST_SENSOR_ERROR["rad"]:
        yield Doubt(
            f"sensors: imu: its offset of {imu.offset:g} is in rad. For degrees, write 2deg."
        )
    if imu.gyro_bias > LARGEST_GYRO_BIAS:
        yield (Doubt if imu.gyro_bias > 2 * LARGEST_GYRO_BIAS else str)(
            f"sensors: imu: a gyro_bias of {imu.gyro_bias:g} rad/s may be taken for a turn. "
            "Calibrate the gyro at rest. For degrees a second, write 0.5deg."
        )
    turn_rate = balancer.max_turn_rate or 0.0
    if turn_rate > FASTEST_TURN:
        yield Doubt(
            f"max_turn_rate: {turn_rate:g} is in rad/s, which is {turn_rate / math.tau:.2g} turns "
            f"a second. For degrees a second, write {turn_rate:g}deg."
        )
