"""Robots on two wheels, judged in PyBullet with real contact, from raw readings."""

import json
import math
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import dann_ros
from dann_ros import Gain
from dann_ros.robot.bullet.world import muted
from dann_ros.workflows.judging.entries import entries_for
from dann_ros.workflows.record import make_gain

from .contact_rig import ContactRig
from .measure import cold_and_warm
from .subjects import BALANCERS
from .table import at_least, heading, row

SPEEDS = np.array([0.5, 1.0])
"""In m/s and rad/s."""


def quiet_rig(gain: Gain, *arguments: Any, **variant: Any) -> ContactRig:
    """Return a rig, without what PyBullet prints into the table as it loads one."""
    with muted():
        return ContactRig(gain, *arguments, **variant)


def stands(law: Any, path: Any) -> bool:
    """Return whether a run ends balanced."""
    return bool(
        law.mode == "balancing" and np.abs(path[:, 2]).max() < 1.2 and np.ptp(path[-50:, 2]) < 0.1
    )


def recovers_from(gain: Gain, pitch: float) -> bool:
    """Return whether it engages at this lean and recovers, either way."""
    for lean in (pitch, -pitch):
        rig, law = quiet_rig(gain), gain.start()
        if not (rig.engage(law, lean) and stands(law, rig.run(law, 6))):
            return False
    return True


def speeds_of(path: Any, period: float) -> Any:
    """Return the speed and the turn rate in each period."""
    moves = np.diff(path, axis=0) / period
    heading = path[1:, 3]
    return np.column_stack(
        [moves[:, 0] * np.cos(heading) + moves[:, 1] * np.sin(heading), moves[:, 3]]
    )


def following(gain: Gain, slope: float = 0.0, flat_tyres: bool = False) -> tuple[float, float]:
    """Return the relative errors of speed or turn rate, whichever is worse, when told `SPEEDS`.

    The first is the worst of the means over 0.1 s from 2.5 s on. The second is that of the mean
    over the last whole turn of three.
    """
    rig, law = quiet_rig(gain, slope, flat_tyres=flat_tyres), gain.start()
    rig.engage(law)
    rig.run(law, 4 if slope else 0.1)
    law.drive(*SPEEDS)
    errors = speeds_of(rig.run(law, 3 * math.tau), gain.period) / SPEEDS - 1

    window = round(0.1 / gain.period)
    late = errors[round(2.5 / gain.period) :]
    means = late[: len(late) // window * window].reshape(-1, window, 2).mean(axis=1)
    last_turn = errors[-round(math.tau / gain.period) :].mean(axis=0)
    return float(np.abs(means).max()), float(np.abs(last_turn).max())


def at_its_limits(gain: Gain) -> Any:
    """Return its speed and turn rate when told both of its limits at once; None if it falls.

    It is then told the opposite turn, the opposite speed, and to stop.
    """
    assert gain.wheel_settings is not None
    top = gain.wheel_settings.max_speeds
    seconds = float((2 * top / gain.wheel_settings.max_accelerations).max()) + 3
    rig, law = quiet_rig(gain), gain.start()
    rig.engage(law)
    paths = []
    for signs in ((1, 1), (1, -1), (-1, -1), (0, 0)):
        law.drive(*(top * signs))
        paths.append(rig.run(law, seconds))
        if law.mode != "balancing":
            return None
    return speeds_of(paths[0], gain.period)[-round(2 / gain.period) :].mean(axis=0)


def drift(gain: Gain, seconds: float = 60) -> float:
    """Return how far it ends from its place, with the IMU 2° off and a gyro bias, in m."""
    rig, law = quiet_rig(gain, imu_tilt=math.radians(2), gyro_bias=0.01), gain.start()
    rig.engage(law)
    path = rig.run(law, seconds)
    return float(np.linalg.norm(path[-1, :2] - path[0, :2]))


def odometry_error(gain: Gain) -> float:
    """Return how far the odometry ends from the truth round a 2 m square, as a share of 8 m."""
    rig, law = quiet_rig(gain), gain.start()
    rig.engage(law)
    for _ in range(4):
        for speeds, seconds in (((0.5, 0), 4), ((0, 0), 2), ((0, 1), math.pi / 2), ((0, 0), 1)):
            law.drive(*speeds)
            path = rig.run(law, seconds)
    odometry = law.odometry  # type: ignore[attr-defined]
    return math.dist(path[-1, :2], (odometry.x, odometry.y)) / 8


def largest_push(gain: Gain) -> float:
    """Return the blow up to which it survives either way, as impulse over mass, in m/s, to 2%.

    Where its body strikes the ground, it may survive one blow and not a smaller one. So the blows
    just below the result of a bisection are all tried.
    """

    def survives(speed: float) -> bool:
        for blow in (speed, -speed):
            rig, law = quiet_rig(gain), gain.start()
            rig.engage(law)
            rig.run(law, 0.3)
            rig.push(blow)
            if not stands(law, rig.run(law, 5)):
                return False
        return True

    low, high = 0.1, 6.4
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if survives(middle) else (low, middle)
    falls = [speed for speed in low / 1.02 ** np.arange(1, 9) if not survives(speed)]
    return float(min(falls) / 1.02) if falls else low


def lqg_of(gain: Gain) -> Gain:
    """Return the baseline of `dann check`, under the same pilot."""
    plan, K = entries_for(gain, None, {})["lqg"]
    return make_gain(plan, K, gain.result, gain.envelope, guard=gain.wheel_settings)


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", dann_ros.DannWarning)
    tracking = (
        "after 2.5 s (%)",
        "in the end (%)",
        "on 5° (%)",
        "flat tyres: after 2.5 s",
        "in the end",
    )
    figures = ("at its limits", "drift (mm)", "odometry (%)", "push (m/s)", "LQG's")
    heading("robot", "warm (s)", "recovers from", *tracking, *figures)
    ratios = []
    for name, (source, settings) in BALANCERS.items():
        with tempfile.TemporaryDirectory() as folder:
            task = Path(folder, "task.json")
            task.write_text(json.dumps({"urdf": str(source)} | settings))
            path = Path(folder, "gain.yaml")
            seconds = cold_and_warm("anneal", task, "-o", path, warm_runs=1).warm_seconds
            gain = Gain.load(path)

        lean = next((each for each in (0.3, 0.25, 0.2, 0.15) if recovers_from(gain, each)), 0)
        errors = (
            *following(gain),
            following(gain, math.radians(5))[1],
            *following(gain, flat_tyres=True),
        )
        limits = at_its_limits(gain)
        pushes = [largest_push(gain), largest_push(lqg_of(gain))]
        ratios.append(pushes[0] / pushes[1])
        row(
            name,
            f"{seconds:.1f}",
            f"{lean} rad",
            *(f"{100 * error:.1f}" for error in errors),
            "falls" if limits is None else "{:.2f} m/s, {:.2f} rad/s".format(*limits),
            f"{1000 * drift(gain):.0f}",
            f"{100 * odometry_error(gain):.2f}",
            *(f"{push:.2f}" for push in pushes),
        )
    print()
    heading("work", "", "figure", "target")
    at_least("the largest push over LQG's, at worst", "", min(ratios), 1.0)
    at_least("the same in the median", "the goal is 1.2x", float(np.median(ratios)), 1.0)
