"""How far a robot lags behind a target that moves at a steady speed."""

from __future__ import annotations

import numpy as np

from ...law.compensator import Compensator
from ...law.regulator import Regulator
from ...numerics.arrays import Array


def lead_times(regulator: Regulator) -> Array:
    """Return the matrix T, in s, for which steering to `target + T v` leaves no lag at the speed v.

    It is shaped (readings, readings), and is zero but among the free ones.
    """
    law = regulator.law
    if isinstance(law, Compensator):
        errors = law.ports.period * law.steady_errors(regulator.K)
    else:
        errors = _steady_errors_of_feedback(regulator)
    is_free = np.array([signal.free for signal in regulator.readings]) & ~regulator.ignored
    return np.asarray(-errors * np.outer(is_free, is_free))


def _steady_errors_of_feedback(regulator: Regulator) -> Array:
    """Return the steady error e under u = -K e, for a unit speed of the target along each state.

    With a model it solves e + period = (A - B K) e. Without one, moving is taken to need no effort.
    """
    readings = regulator.readings
    K = regulator.K[:, : len(readings)]
    model = regulator.model
    if model is not None:
        identity = np.eye(len(readings))
        change = model.A - model.B @ K - identity
        moves = regulator.law.ports.period * identity
        return np.asarray(np.linalg.lstsq(change, moves, rcond=None)[0])

    names = [signal.name for signal in readings]
    velocity_gains = np.zeros(K.shape)
    for index, signal in enumerate(readings):
        if signal.rate_name in names:
            velocity_gains[:, index] = K[:, names.index(signal.rate_name)]
    is_free = [signal.free for signal in readings]
    return np.asarray(-np.linalg.pinv(K * is_free) @ velocity_gains)
