"""Seeded gains and check figures that a change of structure must not move.

`python test/pins.py [NAME...]` records them anew. Do that only for a change that is meant to move
them, and say so in its commit. On one machine the figures repeat to the last digit, so recording
them before and after a change shows any difference at all.
"""

import json
import sys
from pathlib import Path

import numpy as np

import dann_ros

FILE = Path(__file__).resolve().parent / "data" / "pins.json"

FIGURES = ("holds", "recovered", "basin", "small_signal_cost", "settling_time", "peak_effort")
MARGINS = ("gain_margin", "phase_margin")
SETTINGS = ("period", "radius", "tolerance", "deadline")
OF_WHEELS = ("engage", "max_speeds", "max_accelerations", "runaway_speed")


def pendulum(states, torques):
    """One step of 50 ms of an inverted pendulum, for a batch."""
    angles, speeds = states.T
    speeds = speeds + 0.05 * (9.81 * np.sin(angles) + torques[:, 0])
    return np.column_stack([angles + 0.05 * speeds, speeds])


def black_box():
    return dann_ros.NumpySystem(pendulum, 2, 1, batched=True, period=0.05, effort_limit=8)


LINEAR = ([[1.1, 0.2, 0], [0, 0.9, 0.3], [0.1, 0, 1.0]], [[0, 0.1], [1, 0], [0, 0.5]])

SUBJECTS = {
    "cartpole": lambda: ("cartpole", {}),
    "cartpole, delayed and varied": lambda: ("cartpole", {"delay": 2, "spread": 0.2, "seed": 3}),
    "furuta": lambda: ("furuta", {}),
    "acrobot": lambda: ("acrobot", {}),
    "double_cartpole": lambda: ("double_cartpole", {}),
    "paper": lambda: ("paper", {}),
    "linear": lambda: (LINEAR, {"delay": 1}),
    "black box": lambda: (black_box(), {"workers": 1}),
    "compensator": lambda: ("lab_cartpole", {}),
    "balancer": lambda: ("balancer", {}),
    "swing-up": lambda: ("cartpole_swing_up", {}),
}

UNCHECKED = ("balancer", "swing-up")
"""Their checks take minutes. What the anneal's own final check found is pinned instead."""


def measure(name):
    """Anneal a subject, check its gain, and return the figures that are pinned."""
    source, settings = SUBJECTS[name]()
    gain = dann_ros.anneal(source, **settings)
    figures = {
        "K": gain.K.tolist(),
        "cost": gain.result["cost"],
        "basin": gain.result.get("basin"),
        "max_period": gain.result.safety.max_period,
        "envelope": gain.envelope,
        "discounts": [stage["discount"] for stage in gain.history],
        "settings": {key: gain.task[key] for key in SETTINGS if key in gain.task},
    }
    if gain.wheel_settings is not None:
        figures["wheels"] = {key: gain.law["wheels"][key] for key in OF_WHEELS}
    if gain.swing_settings is not None:
        figures["swing"] = gain.result["swing_up"] | {"duration": gain.swing_settings.duration}
    if name in UNCHECKED:
        return figures

    if isinstance(source, dann_ros.System):
        check = dann_ros.check(gain, source, **settings)
    else:
        check = dann_ros.check(gain)
    for contender in ("gain", "lqr" if gain.design is None else "lqg"):
        own = check[contender]
        figures[contender] = {key: own[key] for key in (*FIGURES, *MARGINS)}
        figures[contender]["survives"] = {
            sweep: found["largest"] for sweep, found in own["survives"].items()
        }
    return figures


if __name__ == "__main__":
    measured = {name: measure(name) for name in sys.argv[1:] or SUBJECTS}
    FILE.write_text(json.dumps(json.loads(FILE.read_text()) | measured, indent=1) + "\n")
