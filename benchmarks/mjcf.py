"""Public MJCF robots, annealed with no setting and run in MuJoCo as their files stand.

They are Gymnasium's two pendulums, and the files that `MJCF_FILES` lists, separated by colons.
"""

import importlib.resources
import os
import tempfile
from pathlib import Path

import numpy as np

from dann_ros import Gain

from .measure import cold_and_warm
from .scene_rig import SceneRig
from .table import heading, row

_ASSETS = Path(str(importlib.resources.files("gymnasium"))) / "envs/mujoco/assets"
GYMNASIUM = [_ASSETS / "inverted_pendulum.xml", _ASSETS / "inverted_double_pendulum.xml"]

STARTS = 32


def recoveries(path: Path, gain: Gain, starts: int = STARTS) -> int:
    """Return how many starts at the gain's radius end within 5% of that radius, after 15 s."""
    directions = np.random.default_rng(0).normal(size=(starts, len(gain.states)))
    radius = gain.task["radius"]
    errors = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    ends = [SceneRig(path, gain).from_error(error, 15)[-1] for error in errors]
    return int((np.linalg.norm(ends, axis=1) < 0.05 * radius).sum())


def driving(path: Path, gain: Gain) -> str:
    """Return what a balancer does when it is told its top speed and turn rate at once."""
    rig = SceneRig(path, gain)
    assert gain.wheel_settings is not None
    top = gain.wheel_settings.max_speeds
    if not rig.stand_up():
        return "does not engage"
    rig.drive(0, 0, 3)
    speed, turn_rate = rig.drive(*top, 8)[-round(3 / gain.period) :].mean(axis=0)
    rig.drive(0, 0, 4)
    outcome = "stands" if rig.law.mode == "balancing" else "falls"
    return f"{outcome} at {speed:.2f} m/s and {turn_rate:.2f} rad/s, told {top[0]:g} and {top[1]:g}"


def main() -> None:
    """Print the table."""
    heading("file", "warm (s)", "period (s)", "radius", "in MuJoCo")
    others = filter(None, os.environ.get("MJCF_FILES", "").split(":"))
    for path in [*GYMNASIUM, *map(Path, others)]:
        with tempfile.TemporaryDirectory() as folder:
            saved = Path(folder, "gain.yaml")
            seconds = cold_and_warm("anneal", path, "-o", saved, warm_runs=1).warm_seconds
            gain = Gain.load(saved)
        if gain.wheel_settings is None:
            outcome = f"{recoveries(path, gain)} of {STARTS} recover"
        else:
            outcome = driving(path, gain)
        row(path.name, f"{seconds:.1f}", gain.period, gain.task["radius"], outcome)
