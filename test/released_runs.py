"""Whole runs of the released gains on clean readings, with what release 0.2.0 commanded in each.

The readings are those of a closed loop in MuJoCo, or for two wheels in plain PyBullet. Run as a
script, this records them anew with whatever dann_ros is importable, which must be that release.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dann_ros import Gain

DATA = Path(__file__).resolve().parent / "data"
FILE = DATA / "released_runs.npz"

PERIODS = 600
PUSH_AT = 450


class Run(NamedTuple):
    """`calls` holds, by period, the name of a method of the law and its arguments."""

    file: str
    start: list
    push: list
    calls: dict
    has_orientation: bool = True


MOVES = {
    200: ("move_to", {"slider": 0.1}),
    300: ("move_to", {"slider": 0.05}, {"slider": -0.1}),
    320: ("move_to", {"slider": 0.03}, {"slider": -0.1}),
}
SPEEDS = {60: ("drive", 0.5, 0), 200: ("drive", 9, 1), 380: ("drive", 0, 0)}

RUNS = {
    "0.1.0": Run("release_0_1/cartpole.gain.yaml", [0.1, 0.3, 0, 0], [0, 0, 0, 1.5], MOVES),
    "0.1.0, furuta": Run("release_0_1/furuta.gain.yaml", [0.1, 0.1, 0, 0], [0, 0, 0, 1], {}),
    "static": Run("release_0_2/cartpole.gain.yaml", [0, -0.5, 0, 0], [0, 0, 1, 0], MOVES),
    "compensator": Run("release_0_2/lab_cartpole.gain.yaml", [0, 0.1, 0, 0], [0, 0, 0, 0.5], MOVES),
    "far from home": Run("release_0_2/lab_cartpole.gain.yaml", [0.24, 0.01, 0, 0], [0] * 4, {}),
    "swing-up": Run("release_0_2/swing_up.gain.yaml", [0, math.pi, 0, 0], [0, 0, 0, 9], {}),
    "balancer": Run("release_0_2/balancer.gain.yaml", [0.1], [0.3], SPEEDS),
    "bare IMU": Run("release_0_2/balancer.gain.yaml", [0.1], [0.3], SPEEDS, has_orientation=False),
}


def gain_of(run):
    gain = Gain.load(DATA / run.file)
    if run.has_orientation:
        return gain
    return replace(gain, law=gain.law | {"wheels": gain.law["wheels"] | {"has_orientation": False}})


def record(run):
    """Return a row for each period: the readings, number by number, and then the commands."""
    from benchmarks.contact_rig import ContactRig
    from benchmarks.mujoco_rig import Rig

    gain = gain_of(run)
    law = gain.start()
    is_balancer = gain.wheel_settings is not None
    rig = ContactRig(gain) if is_balancer else Rig(gain)
    in_flight = [np.zeros(len(gain.inputs))] * (0 if is_balancer else rig.delay)
    is_held = True
    rows = []
    for period in range(PERIODS):
        if is_held:
            rig.hold(*run.start) if is_balancer else rig.place(np.array(run.start))
        if period == PUSH_AT:
            rig.push(*run.push) if is_balancer else rig.place(rig.error() + run.push)
        if period in run.calls:
            method, *arguments = run.calls[period]
            getattr(law, method)(*arguments)

        readings = rig.readings()
        in_flight.append(law.step(readings))
        rows.append(np.hstack([*(readings[name] for name in gain.readings), in_flight[-1]]))
        is_held = is_held and law.mode == "waiting"
        rig.step(in_flight.pop(0))
        assert is_held or law.mode != "waiting", law.reason
    return np.array(rows)


if __name__ == "__main__":
    np.savez_compressed(FILE, **{name: record(run) for name, run in RUNS.items()})
