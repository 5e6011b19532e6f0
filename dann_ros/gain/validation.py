"""Whether the parts of a gain's law fit each other. No law may run on a part of itself."""

from __future__ import annotations

from ..errors import InputError, prefix_errors, unknown
from ..law.choice import COMPENSATOR, DERIVED, GUARD, SWING, WHEELS
from ..law.records.design import Design
from ..law.records.wheel_settings import WheelSettings
from ..law.signals import BALANCER_STATES, Kind, Signal
from .content import Content


def require_whole_law(gain: Content) -> None:
    """Raise `InputError` unless a compensator and its guard fit each other and the states."""
    design = gain.design
    if gain.swing_settings is not None:
        _require_swinging_robot(gain)
    if design is None:
        own_keys = {GUARD, SWING} if SWING in gain.law else set()
        for name in gain.law.keys() & set(DERIVED) - own_keys:
            raise InputError(f"law: has the key {name}, and lacks its {COMPENSATOR}.")
        return
    if gain.law.keys() - set(DERIVED) or {GUARD, WHEELS} <= gain.law.keys():
        raise InputError(f"law: a {COMPENSATOR} cannot be combined with another law.")
    if design.estimates[: len(gain.states)] != gain.states:
        raise InputError(f"law: {COMPENSATOR}: estimates: must begin with the states.")

    if gain.wheel_settings is not None:
        _require_balancer(gain, design, gain.wheel_settings)
    if gain.guard_settings is not None:
        with prefix_errors(f"law: {COMPENSATOR}: readings"):
            for name in set(design.readings) - set(gain.states):
                raise unknown("state", name, gain.states)
    elif gain.x0.any() or gain.u0.any():
        raise InputError(f"law: lacks its {GUARD}, without which x0 and u0 must be zero.")
    for name in gain.envelope:
        if name not in design.readings:
            raise unknown("reading", name, design.readings, "envelope")


def _require_swinging_robot(gain: Content) -> None:
    """Raise `InputError` unless it has a guard, and its signals are those of a robot's joints."""
    if gain.guard_settings is None:
        raise InputError(f"law: has the key {SWING}, and lacks its {GUARD}.")
    joints = [signal.joint for signal in gain.state_signals[: len(gain.states) // 2]]
    kinds = (Kind.POSITION, Kind.VELOCITY)
    states = [Signal.of_joint(joint, kind).name for kind in kinds for joint in joints]
    if gain.states != states or gain.measured[: len(joints)] != states[: len(joints)]:
        raise InputError(
            f"law: with {SWING}, the states must be each joint's position and then each one's "
            "velocity, and the readings must begin with those positions."
        )
    for signal, at_pose in zip(gain.state_signals, gain.x0.tolist(), strict=True):
        if not signal.bounds[0] < at_pose < signal.bounds[1]:
            raise InputError(f"x0: {signal.name} is not between its stops.")
    for signal in gain.input_signals:
        if signal.joint not in joints:
            raise unknown("joint", signal.joint or signal.name, joints, "states")


def _require_balancer(gain: Content, design: Design, wheels: WheelSettings) -> None:
    """Raise `InputError` unless its signals are those that a pilot takes them for."""
    states = [signal.name for signal in BALANCER_STATES]
    expected = {
        "states": (gain.states, states),
        "inputs' joints": ([signal.joint for signal in gain.input_signals], wheels.joints),
        f"{COMPENSATOR}'s readings": (design.readings, [*states[:3], states[4]]),
        f"{COMPENSATOR}'s integrated": (design.integrated, [states[0], states[2]]),
    }
    for what, (found, needed) in expected.items():
        if found != needed:
            raise InputError(f"law: with {WHEELS}, the {what} must be {', '.join(needed)}.")
