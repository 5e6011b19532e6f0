"""The laboratory cart-pole with each kind of drive, and gains for it that need no anneal."""

from dataclasses import replace
from functools import cache

import numpy as np

from dann_ros.analysis.lqg import lqg
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning
from dann_ros.workflows.design.quieting import with_candidate
from dann_ros.workflows.record import make_gain

MOTOR = {
    "command": "voltage",
    "torque_constant": 0.03,
    "resistance": 2.5,
    "gear": 83,
    "rotor_inertia": 3e-6,
    "limit": 12,
}

DRIVES = {
    "effort": {"command": "effort", "lag": 0.02, "deadband": 0.4, "limit": [-10, 12], "sign": -1},
    "voltage": MOTOR | {"deadband": 0.5},
    "velocity": {"command": "velocity", "lag": 0.02, "acceleration_limit": 15},
    "acceleration": {"command": "acceleration", "limit": 30},
    "position": {"command": "position", "stiffness": 1500, "damping": 50, "deadband": 1e-4},
}

WIRED_ODDLY = {
    "slider": {"resolution": 3e-5, "zero": 0.2, "sign": -1},
    "hinge": {"counts": 2400, "offset": 0.01, "zero": 3.0, "noise": 2e-4},
}


@cache
def lab_plan(command):
    """Return the unrehearsed plan of the cart-pole with one of `DRIVES`, and a gain for its loop.

    The gain is LQR's. The observer has a quiet zone, so that all of the law is at work.
    """
    settings = {"drives": {"slider": DRIVES[command]}, "sensors": WIRED_ODDLY, "radius": 0.15}
    plan = planning.resolve(*load("lab_cartpole", settings), rehearse=False)
    kalman, K = lqg(plan.loop, plan.starts, horizon=50)
    quiet = {
        "quiet_gain": (kalman.design.observer_gain + plan.loop.design.observer_gain) / 2,
        "quiet_zone": 2 * plan.loop.channel.resolution,
    }
    return replace(plan, loop=with_candidate(plan.loop, quiet)), K


def lab_lqr(command):
    """Return `lab_plan` as a `Gain`, with the rail and an envelope recorded."""
    plan, K = lab_plan(command)
    result = {
        "stops": {"slider/position": [-0.35, 0.35]},
        "units": {"slider/position": "m", "hinge/position": "rad"},
    }
    return make_gain(plan, K, result, {"hinge/position": 1.0})


def raw(slider=0.0, hinge=0.0):
    """Return what the sensors of `WIRED_ODDLY` read at these positions."""
    return {"slider/position": 0.2 - slider, "hinge/position": 3.0 + hinge}


def tilted(angle):
    """Return the cart-pole's error with only its pole off, at rest."""
    return np.array([0.0, angle, 0.0, 0.0])
