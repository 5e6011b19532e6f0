"""Gaps in a balancer's readings, beside a node that holds its command; and how far it rolls."""

import warnings
from typing import Any

import numpy as np

import dann_ros

from .subjects import BALANCERS
from .table import heading, row
from .wheels import quiet_rig

GAPS = np.arange(1, 21) * 0.05
"""The lengths that are tried, in s."""

MISMATCH = {"slope": 0.05, "imu_tilt": 0.02, "gyro_bias": 0.01}
"""The model knows of none of these."""

PUSH = 0.2
"""In m/s."""

CASES = {"cruising": None, "unseen push": 0.0, "push 0.1 s before": 0.1}
"""The seconds from a push to the gap. No prediction can know of one that comes with the gap."""


def at_top_speed(gain: Any, **options: float) -> tuple[Any, Any]:
    """Return a rig and its law, after 3 s of driving flat out."""
    rig, law = quiet_rig(gain, **options), gain.start()
    rig.engage(law)
    law.drive(1e3, 0)
    rig.run(law, 3)
    return rig, law


def survives(gain: Any, gap: float, holds: bool, since_push: float | None) -> bool:
    """Return whether it stands 2 s after a gap. If it `holds`, the law is not stepped meanwhile."""
    rig, law = at_top_speed(gain, **MISMATCH)
    command = law.step(rig.readings())
    if since_push is not None:
        rig.push(PUSH)
        for _ in range(round(since_push / gain.period)):
            rig.step(command)
            command = law.step(rig.readings())
    for _ in range(round(gap / gain.period)):
        rig.step(command)
        lost = {name: np.nan * np.asarray(value) for name, value in rig.readings().items()}
        command = command if holds else law.step(lost)
    rig.step(command)
    path = rig.run(law, 2)
    rig.bullet.disconnect()
    return bool(law.mode == "balancing" and np.abs(path[:, 2]).max() < gain.envelope["base/pitch"])


def longest_gap(gain: Any, holds: bool, since_push: float | None) -> str:
    """Return the last of `GAPS` before the first that topples it."""
    longest = 0.0
    for gap in GAPS:
        if not survives(gain, gap, holds, since_push):
            break
        longest = gap
    return f"{longest:.2f}"


def stopping_distance(gain: Any, acceleration: float | None) -> str:
    """Return how far it rolls on after it is told to stop."""
    rig, law = at_top_speed(gain)
    law.limit_accelerations(acceleration)
    law.drive(0, 0)
    here = rig.pose()[0][0]
    rolled = rig.run(law, 4)[:, 0].max() - here
    rig.bullet.disconnect()
    return f"{rolled:.2f}" if law.mode == "balancing" else "falls"


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    heading(
        "robot",
        "ride time, s",
        *(f"{case}: ours, held" for case in CASES),
        "top speed, m/s",
        "rolls on, m: default, hardest",
    )
    for name, (source, settings) in BALANCERS.items():
        gain = dann_ros.anneal(source, **settings)
        gaps = [
            ", ".join(longest_gap(gain, holds, since_push) for holds in (False, True))
            for since_push in CASES.values()
        ]
        rolls = ", ".join(stopping_distance(gain, limit) for limit in (None, 1e3))
        ride_time = gain.start().supervisor.ride_time
        row(name, f"{ride_time:.2f}", *gaps, f"{gain.wheel_settings.max_speeds[0]:.2f}", rolls)
