"""Whether a gain can take the place of the one in use: by its joints, wiring, period and model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...errors import InputError, quote
from ...gain import Gain
from ...law import Kind, Signal
from ...loop.linearization import law_jacobians
from ...numerics.arrays import Array
from ...settings import limits
from . import commands
from .joint_states import JointStates

LEAST_GROWTH = 0.01
"""A motion that grows more slowly than this, in 1/s, is one that the gain leaves to drift."""

SAME_POSE = 0.02
"""A model holds for a gain whose pose is this near to its own, in rad or m."""

_REMEDY = "If the robot has changed, use `dann send --force`."


def sensed_joints(gain: Gain) -> list[str]:
    """Return the joints that a gain reads. Raises `InputError` if it reads anything else."""
    wheels = gain.wheel_settings
    signals = gain.reading_signals if wheels is None else wheels.encoders
    return _joints_of(signals, (Kind.POSITION, Kind.VELOCITY))


def driven_joints(gain: Gain) -> list[str]:
    """Return the joints that a gain drives. Raises `InputError` if it commands anything else."""
    # Only a guard knows what is safe to send to a drive that takes no effort.
    is_guarded = (gain.guard_settings or gain.wheel_settings) is not None
    return _joints_of(gain.input_signals, commands.KINDS if is_guarded else (Kind.EFFORT,))


def has_same_joints(gain: Gain, other: Gain) -> bool:
    """Return whether two gains read the same joints, and have the same inputs."""
    reads_the_same = set(sensed_joints(gain)) == set(sensed_joints(other))
    return reads_the_same and set(gain.inputs) == set(other.inputs)


def require_same_robot(gain: Gain, old: Gain, states: JointStates) -> None:
    """Raise `InputError` unless the gain is for the joints of the `old` one.

    A gain for joints that nobody publishes gives way to one for joints that somebody does.
    """
    sensed, driven = sensed_joints(gain), driven_joints(gain)
    old_sensed, old_driven = sensed_joints(old), driven_joints(old)
    if has_same_joints(gain, old):
        if (old.wheel_settings is None) != (gain.wheel_settings is None):
            raise InputError("only one of it and the gain in use is for a robot on two wheels.")
        return
    if not set(old_sensed) <= states.seen and set(sensed) <= states.seen:
        return
    if set(sensed) == set(old_sensed) and set(driven) == set(old_driven):
        raise InputError(
            f"it commands {', '.join(gain.inputs)}, where the gain in use commands "
            f"{', '.join(old.inputs)}. Restart the controller to change that."
        )
    raise InputError(
        f"it is for other joints: it reads {', '.join(sensed)} and drives {', '.join(driven)}, "
        f"where the gain in use reads {', '.join(old_sensed)} and drives {', '.join(old_driven)}."
    )


def require_same_wiring(gain: Gain, running: Gain) -> None:
    """Raise `InputError` if the gain reverses a sensor or a drive of the `running` one."""
    signs, running_signs = _signs(gain), _signs(running)
    names = [name for name, sign in signs.items() if sign != running_signs.get(name, sign)]
    wheels, running_wheels = gain.wheel_settings, running.wheel_settings
    if wheels and running_wheels:
        axes_alike = np.diag(wheels.imu_rotation @ running_wheels.imu_rotation.T)
        names += ["the IMU"] * bool(axes_alike.min() < 0.5)
    if names:
        raise InputError(
            f"it reverses {', '.join(names)}, with which the gain in use balances. {_REMEDY}"
        )


def require_same_period(gain: Gain, running: Gain, interval: float) -> None:
    """Raise `InputError` unless its period is the `running` one's, or the states' `interval`."""
    if not any(math.isclose(gain.period, each, rel_tol=0.1) for each in (running.period, interval)):
        raise InputError(
            f"it was made for a period of {gain.period:g} s, and the loop runs at "
            f"{running.period:g} s. Anneal it with `period: {running.period:g}`. {_REMEDY}"
        )


def require_stable(gain: Gain, running: Gain) -> None:
    """Raise `InputError` if the gain is unstable on the model that the `running` one carries."""
    rate = growth_rate(gain, running)
    if rate is None or rate < LEAST_GROWTH:
        return
    pace = f"an error doubles every {math.log(2) / rate:.2g} s"
    raise InputError(
        f"it is unstable on the linear model of the gain in use: {pace}. Check its signs. {_REMEDY}"
    )


def growth_rate(gain: Gain, running: Gain) -> float | None:
    """Return how fast small errors grow under the gain on the running one's model, in 1/s.

    Returns None where there is no model, or it is not of the gain's signals and pose.
    """
    model = running.model
    if model is None or set(gain.inputs) != set(running.inputs) or not _has_pose_of(gain, running):
        return None
    if not set(gain.measured) <= set(model.states):
        return None

    A, B = _at_period(model.A, model.B, gain.period / running.period)
    B = B[:, [running.inputs.index(name) for name in gain.inputs]]
    C = np.eye(len(A))[[model.states.index(name) for name in gain.measured]]
    delay = min(round(model.delay * running.period / gain.period), limits.DELAY)

    with np.errstate(all="ignore"):
        closed_loop = _closed_loop(gain, A, B, C, delay)
    if not np.isfinite(closed_loop).all():
        return math.inf
    radius = np.abs(np.linalg.eigvals(closed_loop)).max()
    return math.log(max(radius, 1e-300)) / gain.period


def _closed_loop(gain: Gain, A: Array, B: Array, C: Array, delay: int) -> Array:
    """Return one period of (the state, the law's memory, the commands in flight), as a matrix."""
    law = gain.regulator().law
    sizes = [len(A), len(law.memory), *[len(gain.inputs)] * delay]
    state, memory, *in_flight = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])

    command_slopes, memory_slopes, signal_slopes = law_jacobians(law)
    known = np.vstack([C @ state, memory])
    law_inputs = np.vstack([known, -gain.K @ signal_slopes[:, : len(known)] @ known])
    applied, *in_flight = *in_flight, command_slopes @ law_inputs
    return np.vstack([A @ state + B @ applied, memory_slopes @ law_inputs, *in_flight])


def _at_period(A: Array, B: Array, periods: float) -> tuple[Array, Array]:
    """Return A and B for a command that is held for this many periods.

    That is exact for whole periods. Within one it interpolates.
    """
    n, m = B.shape
    identity = np.eye(n + m)
    one_period = np.vstack([np.hstack([A, B]), identity[n:]])
    whole, part = divmod(periods, 1)
    with np.errstate(all="ignore"):
        held = np.linalg.matrix_power(one_period, int(whole))
        held = held @ (identity + part * (one_period - identity))
    return held[:n, :n], held[:n, n:]


def _has_pose_of(gain: Gain, running: Gain) -> bool:
    """Return whether the two hold one pose, but for their free states."""
    pose = dict(zip(gain.states, gain.x0.tolist(), strict=True))
    in_order = [pose.get(name, x0) for name, x0 in zip(running.states, running.x0, strict=True)]
    is_held = [name not in running.free for name in running.states]
    return bool((np.abs(running.error(in_order)) * is_held < SAME_POSE).all())


def _signs(gain: Gain) -> dict[str, float]:
    """Return by name the sign that a gain gives to each input, and to each joint's reading."""
    signs = dict.fromkeys([*gain.inputs, *gain.readings], 1.0)
    wiring = gain.guard_settings or gain.wheel_settings
    if wiring is not None:
        signs |= zip(gain.inputs, wiring.command_signs.tolist(), strict=True)
        signs |= zip(gain.readings, wiring.reading_signs.tolist(), strict=False)  # Not an IMU's.
    return signs


def _joints_of(signals: Sequence[Signal], kinds: Sequence[Kind]) -> list[str]:
    """Return the signals' joints, each once. Raises `InputError` for a signal of another kind."""
    for signal in signals:
        if signal.kind not in kinds:
            forms = " or ".join(f"JOINT/{kind.value}" for kind in kinds)
            raise InputError(f"{quote(signal.name)} is not of the form {forms}.")
    return list(dict.fromkeys(signal.joint for signal in signals))
