"""MJCF's actuators, as drives.

On a joint at position q and speed v, MuJoCo's actuator gives the effort

    τ = gear (gain ctrl + b₁ gear q + b₂ gear v)

That is a `<motor>` if b₁ = b₂ = 0, a `<position>` servo if b₁ < 0, and else a `<velocity>` servo.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from mujoco import mjtBias, mjtDyn, mjtGain

from ...errors import InputError, quote
from .model import ON_JOINT, Model

_FILTERS = (mjtDyn.mjDYN_FILTER, mjtDyn.mjDYN_FILTEREXACT)
_NEWER_ATTRIBUTES = ("damping", "dampingpoly", "armature", "delay")
"""An actuator has these only in later versions of MuJoCo."""


class Motor(NamedTuple):
    """A joint's actuator.

    Attributes:
        datasheet: its entry in the setting `drives`.
        effort_limit: in N or N m, or infinity.
        scale: our command for one unit of MuJoCo's `ctrl`.
        actuator: its index.
    """

    datasheet: dict[str, Any]
    effort_limit: float
    scale: float
    actuator: int


def working(model: Model) -> list[int]:
    """Return the actuators that can give a force."""
    mj = model.mj
    count = len(mj.actuator_trntype)
    if count != mj.nu or count != len(mj.actuator_gear):
        raise InputError("has an actuator with several inputs or outputs, which is not supported.")
    is_off = [mj.opt.disableactuator >> max(int(group), 0) & 1 for group in mj.actuator_group]
    has_force = mj.actuator_gainprm.any(axis=1) | mj.actuator_biasprm.any(axis=1)
    has_force &= mj.actuator_gear.any(axis=1)
    return [index for index in range(count) if has_force[index] and not is_off[index]]


def read(model: Model) -> tuple[dict[int, Motor], dict[int, str]]:
    """Return each joint's motor, and for each joint whose motor cannot be modelled, the reason."""
    mj = model.mj
    by_joint: dict[int, list[int]] = {}
    for actuator in working(model):
        joint = int(mj.actuator_trnid[actuator, 0])
        if mj.actuator_trntype[actuator] in map(int, ON_JOINT) and joint in model.joints:
            by_joint.setdefault(joint, []).append(actuator)

    motors, faults = {}, {}
    for joint, actuators in by_joint.items():
        try:
            if len(actuators) > 1:
                raise InputError("on one joint")
            motors[joint] = _motor(model, actuators[0], joint)
        except InputError as error:
            noun = "actuators" if len(actuators) > 1 else "actuator"
            faults[joint] = f"has the {noun} {model.listed('actuator', actuators)} {error}"
    return motors, faults


def note(model: Model, motors: dict[int, Motor]) -> list[str]:
    """Return a note on the commands that are not MuJoCo's `ctrl` as they stand."""
    scaled = [
        f"{motor.scale:g} for {quote(model.name('joint', joint))}"
        for joint, motor in motors.items()
        if not math.isclose(motor.scale, 1)
    ]
    text = f"commands are in SI units. To get MuJoCo's ctrl, divide by {', '.join(scaled)}."
    return [text] if scaled else []


def _motor(model: Model, actuator: int, joint: int) -> Motor:
    """Return one actuator. Raises `InputError`, with the end of a sentence, if it is no drive."""
    mj = model.mj
    _require_affine(model, actuator)
    gear = float(mj.actuator_gear[actuator, 0])
    strength = gear * float(mj.actuator_gainprm[actuator, 0])
    is_biased = mj.actuator_biastype[actuator] == mjtBias.mjBIAS_AFFINE
    offset, stiffness, damping = (
        -(gear**2) * mj.actuator_biasprm[actuator, :3] * is_biased
    ).tolist()
    if offset or min(stiffness, damping) < 0 or not strength:
        raise InputError("whose gear, gainprm and biasprm are no motor's or servo's")

    unlimited = np.array([-np.inf, np.inf])
    is_clamped = mj.actuator_ctrllimited[actuator] and model.is_on("clampctrl")
    scale = strength / (stiffness or damping or 1)
    commands = np.sort(scale * mj.actuator_ctrlrange[actuator]) if is_clamped else unlimited
    efforts = [unlimited]
    if mj.actuator_forcelimited[actuator]:
        efforts.append(np.sort(gear * mj.actuator_forcerange[actuator]))
    if mj.jnt_actfrclimited[joint]:
        efforts.append(mj.jnt_actfrcrange[joint])

    datasheet: dict[str, Any] = {"command": "effort"}
    if stiffness:
        datasheet = {"command": "position", "stiffness": stiffness, "damping": damping + 0}
    elif damping:
        datasheet = {"command": "velocity", "speed_gain": damping}
    else:
        efforts.append(commands)
    if is_clamped and (stiffness or damping):
        datasheet["limit"] = commands.tolist()
    if mj.actuator_dyntype[actuator] in map(int, _FILTERS):
        if stiffness or damping or mj.actuator_actlimited[actuator]:
            raise InputError("with a filter, and a servo or an actrange behind that")
        datasheet["lag"] = float(mj.actuator_dynprm[actuator, 0])

    effort_limit = float(np.min(np.array(efforts) * [-1, 1]))
    if effort_limit <= 0:
        raise InputError("that pushes only one way")
    return Motor(datasheet, effort_limit, scale, actuator)


def _require_affine(model: Model, actuator: int) -> None:
    """Raise `InputError` unless the module's equation describes the actuator, but for a filter."""
    mj = model.mj
    kinds = {
        "dyntype": (mjtDyn, (mjtDyn.mjDYN_NONE, *_FILTERS)),
        "gaintype": (mjtGain, (mjtGain.mjGAIN_FIXED,)),
        "biastype": (mjtBias, (mjtBias.mjBIAS_NONE, mjtBias.mjBIAS_AFFINE)),
    }
    for attribute, (enumeration, supported) in kinds.items():
        kind = enumeration(getattr(mj, f"actuator_{attribute}")[actuator])
        if kind not in supported:
            raise InputError(f"with the {attribute} {kind.name.partition('_')[2].lower()}")
    if mj.actuator_plugin[actuator] >= 0:
        raise InputError("from a plugin")
    for attribute in _NEWER_ATTRIBUTES:
        if np.any(getattr(mj, f"actuator_{attribute}", np.zeros(mj.nu))[actuator]):
            raise InputError(f"with its own {attribute.removesuffix('poly')}")
