"""What an MJCF file can state that is not modelled, each by its name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import mujoco
import numpy as np
from mujoco import mjtEq, mjtGeom, mjtJoint, mjtObj, mjtTrn, mjtWrap

from ...errors import Doubt, InputError, quote
from . import motors
from .model import ON_JOINT, WORLD, Model

_TENDON_FORCES = ("stiffness", "damping", "frictionloss", "armature", "limited")
_NONLINEAR = {
    "jnt_stiffnesspoly": "a nonlinear spring",
    "jnt_springyield": "a spring that yields",
    "dof_dampingpoly": "nonlinear damping",
}
"""A joint has these only in later versions of MuJoCo."""


def require_vacuum(model: Model) -> None:
    """Raise `InputError` if the robot moves through a fluid."""
    for name in ("density", "viscosity"):
        if getattr(model.mj.opt, name):
            raise InputError(f"<option> has a {name}, and a fluid is not supported. Set it to 0.")


def joints(model: Model) -> dict[int, str]:
    """Return, for each joint that can only be locked, the reason."""
    reasons = [*_couplings(model), *_own_faults(model)]
    return {joint: reason for joint, reason in reasons if joint in model.joints}


def doubts(model: Model, pose: Mapping[str, float]) -> Iterator[Doubt]:
    """Yield a warning for each force that a gain would not know of."""
    mj = model.mj
    for actuator in motors.working(model):
        kind = mjtTrn(mj.actuator_trntype[actuator])
        is_on_base = kind in ON_JOINT and mj.actuator_trnid[actuator, 0] == model.free_joint
        if is_on_base or kind not in (*ON_JOINT, mjtTrn.mjTRN_TENDON):
            place = "free joint" if is_on_base else kind.name.partition("_")[2].lower()
            yield Doubt(
                f"the actuator {quote(model.name('actuator', actuator))} acts through a {place}, "
                "which is not supported, so it is left out."
            )

    if model.free_joint is None:
        yield from _contacts(model, pose)
        return
    base = slice(mj.jnt_dofadr[model.free_joint], mj.jnt_dofadr[model.free_joint] + 6)
    stated = {
        name: getattr(mj, f"dof_{name}")[base] for name in ("damping", "armature", "frictionloss")
    }
    for name, amounts in (stated | {"stiffness": mj.jnt_stiffness[model.free_joint]}).items():
        if amounts.any():
            yield Doubt(
                f"its free joint has a {name} of {amounts.max():g}, which is not supported. "
                "<freejoint/> takes none from <default>."
            )
    root = mj.jnt_bodyid[model.free_joint]
    for equality in _equalities(model):
        ends = {mj.body_rootid[body] for body in _bodies_of_equality(model, equality)}
        if root in ends and len(ends) > 1:
            yield Doubt(
                f"the equality {quote(model.name('equality', equality))} holds the body "
                f"{quote(model.name('body', root))}, which is not supported."
            )


def _own_faults(model: Model) -> Iterator[tuple[int, str]]:
    """Yield the joints that are no plain hinge or slider, or that carry a compensated weight."""
    mj = model.mj
    for body in model.bodies:
        if mj.body_gravcomp[body] and not model.is_weightless:
            for joint in model.joints_between([body, WORLD]):
                yield joint, f"carries {quote(model.name('body', body))} with its gravcomp"
    for joint in model.joints:
        for attribute, what in _NONLINEAR.items():
            index = mj.jnt_dofadr[joint] if attribute.startswith("dof") else joint
            if hasattr(mj, attribute) and np.any(getattr(mj, attribute)[index]):
                yield joint, f"has {what}"
        if mj.jnt_type[joint] == mjtJoint.mjJNT_BALL:
            yield joint, "is a ball joint"


def _couplings(model: Model) -> Iterator[tuple[int, str]]:
    """Yield the joints that an equality ties to others, or that a tendon pulls."""
    mj = model.mj
    for tendon in range(mj.ntendon):
        pulls = [getattr(mj, f"tendon_{name}")[tendon] for name in _TENDON_FORCES]
        is_driven = (mj.actuator_trntype == mjtTrn.mjTRN_TENDON) & (
            mj.actuator_trnid[:, 0] == tendon
        )
        if any(pulls) or is_driven.any():
            for joint in _joints_of_tendon(model, tendon):
                yield joint, f"is pulled by the tendon {quote(model.name('tendon', tendon))}"
    for equality in _equalities(model):
        for joint in _joints_of_equality(model, equality):
            yield joint, f"is tied by the equality {quote(model.name('equality', equality))}"


def _equalities(model: Model) -> list[int]:
    """Return the equalities that hold at the start."""
    return list(np.flatnonzero(model.mj.eq_active0 * model.is_on("equality")).tolist())


def _joints_of_equality(model: Model, equality: int) -> set[int]:
    """Return the joints that an equality constrains."""
    mj = model.mj
    ends = [int(end) for end in (mj.eq_obj1id[equality], mj.eq_obj2id[equality]) if end >= 0]
    if mj.eq_type[equality] == mjtEq.mjEQ_JOINT:
        return set(ends)
    if mj.eq_type[equality] == mjtEq.mjEQ_TENDON:
        return set().union(*(_joints_of_tendon(model, tendon) for tendon in ends))
    return model.joints_between(_bodies_of_equality(model, equality))


def _bodies_of_equality(model: Model, equality: int) -> list[int]:
    """Return the two bodies that a `<connect>` or a `<weld>` holds together; none for others."""
    mj = model.mj
    if mjtEq(mj.eq_type[equality]) not in (mjtEq.mjEQ_CONNECT, mjtEq.mjEQ_WELD):
        return []
    ends = [mj.eq_obj1id[equality], mj.eq_obj2id[equality]]
    is_on_sites = mj.eq_objtype[equality] == mjtObj.mjOBJ_SITE
    return [int(body) for body in (mj.site_bodyid[ends] if is_on_sites else ends)]


def _joints_of_tendon(model: Model, tendon: int) -> set[int]:
    """Return the joints that change a tendon's length."""
    mj = model.mj
    path = slice(mj.tendon_adr[tendon], mj.tendon_adr[tendon] + mj.tendon_num[tendon])
    kinds, objects = mj.wrap_type[path], mj.wrap_objid[path]
    if kinds[0] == mjtWrap.mjWRAP_JOINT:
        return set(objects.tolist())
    return model.joints_between(mj.site_bodyid[objects[kinds == mjtWrap.mjWRAP_SITE]])


def _contacts(model: Model, pose: Mapping[str, float]) -> Iterator[Doubt]:
    """Yield a warning if a moving part of a fixed robot presses on anything at the pose."""
    mj = model.mj
    data = mujoco.MjData(mj)
    data.qpos[:] = model.qpos
    for joint in model.joints:
        position = mj.jnt_qposadr[joint]
        data.qpos[position] = pose.get(model.name("joint", joint), model.qpos[position])
    mujoco.mj_kinematics(mj, data)
    mujoco.mj_collision(mj, data)
    for contact in data.contact:
        is_between = model.joints_between(mj.geom_bodyid[contact.geom]) & set(model.joints)
        is_own = np.isin(mj.geom_bodyid[contact.geom], model.bodies).any()
        if is_between and is_own and not contact.exclude:
            is_on_floor = int(mjtGeom.mjGEOM_PLANE) in mj.geom_type[contact.geom]
            yield Doubt(
                f"the geoms {model.listed('geom', contact.geom)} touch, and contact is not "
                'modelled on a fixed base. Part them, or give one contype="0" conaffinity="0".'
                + " A robot that rolls needs a <freejoint/> and two wheels."
                * is_on_floor
            )
            return
