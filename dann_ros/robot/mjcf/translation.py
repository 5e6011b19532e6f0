"""Writing a compiled model as a URDF, whose joints have MuJoCo's names and its `qpos`.

MuJoCo turns a body about a point `pos` in it, and may give it several joints. URDF turns a link
about its own origin. So each joint gets a link at its `pos`, and the last of them is the body.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from mujoco import mjtJoint, mjtObj, mjtSensor

from ...errors import InputError
from ...numerics.arrays import Array
from ...settings import limits
from ..geometry import Transform, frame_along
from ..urdf.description import Scene
from ..urdf.imus import IMU_NAME
from ..urdf.writing import add_origin, add_shape
from . import geoms, motors, unsupported
from .compiling import compile_model
from .floor import Floor, has_floor
from .model import WORLD, Model, frame

UNLIMITED = 1e30
"""URDF has no infinity. The reader takes so large a limit as none."""

LEVEL = 1e-4
"""In rad. Gravity this near to -z is taken as along it: files tilt it so, to unsettle a pole."""

_IMU_SENSORS = (mjtSensor.mjSENS_GYRO, mjtSensor.mjSENS_ACCELEROMETER, mjtSensor.mjSENS_FRAMEQUAT)


def translate(root: Element, path: Path, pose: Mapping[str, float]) -> tuple[Element, Scene]:
    """Return the `<robot>` of a `<mujoco>` that was read from `path`, and what URDF cannot hold.

    `pose` is the task's, by joint.

    Raises:
        InputError: if MuJoCo refuses it, or it is too large, or nothing in it can be modelled.
    """
    model = Model(compile_model(root, path))
    if not model.bodies:
        raise InputError("has no body with a joint.")
    if len(model.bodies) + len(model.joints) > limits.LINKS:
        raise InputError(f"has more than the limit of {limits.LINKS} bodies and joints.")
    unsupported.require_vacuum(model)
    drives, faults = motors.read(model)

    robot = Element("robot", name=root.get("model", path.stem))
    _Writer(robot, model, drives).write()

    notes = motors.note(model, drives)
    if model.left_out:
        notes.append(f"{model.listed('body', model.left_out)}: no part of the robot, so left out.")
    faults |= unsupported.joints(model)
    return robot, Scene(
        is_mjcf=True,
        is_free=model.free_joint is not None,
        timestep=float(model.mj.opt.timestep),
        settings=_settings(model),
        servos={model.name("joint", joint): motor.datasheet for joint, motor in drives.items()},
        unsupported={model.name("joint", joint): faults[joint] for joint in sorted(faults)},
        notes=tuple(notes),
        warnings=tuple(unsupported.doubts(model, pose)),
        floor=partial(Floor, model) if has_floor(model) else None,
    )


def _settings(model: Model) -> dict[str, Any]:
    """Return `Scene.settings`."""
    mj = model.mj
    pose = {
        model.name("joint", joint): float(model.qpos[mj.jnt_qposadr[joint]])
        for joint in model.joints
        if mj.jnt_type[joint] != mjtJoint.mjJNT_BALL and model.qpos[mj.jnt_qposadr[joint]]
    }
    settings = {"pose": pose, "ground_friction": geoms.ground_friction(model)}
    gravity = 0.0 if model.is_weightless else float(f"{np.linalg.norm(mj.opt.gravity):.10g}")
    return {"gravity": gravity} | {name: value for name, value in settings.items() if value}


class _Writer:
    """Fills in a `<robot>`.

    Attributes:
        places: for each body that is written, the name of its link and its pose in that link.
    """

    def __init__(self, robot: Element, model: Model, drives: dict[int, motors.Motor]) -> None:
        self.robot = robot
        self.model = model
        self.mj = model.mj
        self.drives = drives
        self.places = {WORLD: ("world", _upright(model.mj.opt.gravity))}

    def write(self) -> None:
        """Write every link and joint, and the IMUs."""
        model = self.model
        for body in model.bodies:
            self._connect(body)
            self._link(body)
        if self.robot.find("joint/parent[@link='world']") is not None:
            SubElement(self.robot, "link", name="world")
        if model.free_joint is not None:
            self._imus()

    def _connect(self, body: int) -> None:
        """Write the joints between a body and its parent."""
        model, mj = self.model, self.mj
        name = model.name("body", body)
        parent, in_parent = self.places[mj.body_parentid[body]]
        origin = in_parent @ frame(mj.body_pos[body], mj.body_quat[body])
        self.places[body] = (name, Transform())

        if model.free_joint is not None and body == model.bodies[0]:
            if origin.rotation[2, 2] < math.sqrt(0.5):  # Its own z is not its way up.
                SubElement(self.robot, "link", name=f"{name}#level")
                self._joint(
                    f"{name}#weld", "fixed", f"{name}#level", name, Transform(origin.rotation)
                )
            return
        joints = model.joints_of(body)
        if not joints:
            self._joint(f"{name}#weld", "fixed", parent, name, origin)
        for joint in joints:
            child = name if joint == joints[-1] else f"{name}#{joint}"
            if child != name:
                SubElement(self.robot, "link", name=child)
            pivot = Transform(translation=np.array(mj.jnt_pos[joint]))
            self._moving_joint(joint, parent, child, origin @ pivot)
            parent, origin = child, pivot.inverse
            self.places[body] = (name, origin)

    def _joint(self, name: str, kind: str, parent: str, child: str, origin: Transform) -> Element:
        """Write a joint of any kind, and return it."""
        element = SubElement(self.robot, "joint", name=name, type=kind)
        SubElement(element, "parent", link=parent)
        SubElement(element, "child", link=child)
        add_origin(element, origin)
        return element

    def _moving_joint(self, joint: int, parent: str, child: str, origin: Transform) -> None:
        """Write a hinge or a slider. `origin` is its frame where its position is its `ref`."""
        model, mj = self.model, self.mj
        name = model.name("joint", joint)
        if mj.jnt_type[joint] == mjtJoint.mjJNT_BALL:  # It can only be locked.
            self._joint(name, "continuous", parent, child, origin)
            return

        slides = mj.jnt_type[joint] == mjtJoint.mjJNT_SLIDE
        axis, position, speed = mj.jnt_axis[joint], mj.jnt_qposadr[joint], mj.jnt_dofadr[joint]
        kind = "prismatic" if slides else "revolute" if model.is_limited(joint) else "continuous"
        element = self._joint(
            name, kind, parent, child, origin.moved(axis, slides, -mj.qpos0[position])
        )
        _add(element, "axis", xyz=axis)

        drive = self.drives.get(joint)
        lower, upper = mj.jnt_range[joint] * model.is_limited(joint)
        effort = min(drive.effort_limit, UNLIMITED) if drive else UNLIMITED
        _add(element, "limit", lower=lower, upper=upper, effort=effort, velocity=0)
        dynamics = {
            "damping": mj.dof_damping[speed] * model.is_on("damper"),
            "friction": mj.dof_frictionloss[speed] * model.is_on("frictionloss"),
            "armature": mj.dof_armature[speed],
        }
        if mj.jnt_stiffness[joint] and model.is_on("spring"):
            dynamics["spring_stiffness"] = mj.jnt_stiffness[joint]
            dynamics["spring_reference"] = mj.qpos_spring[position]
        _add(element, "dynamics", **dynamics)
        if drive:
            transmission = SubElement(self.robot, "transmission", name=name)
            commanded = SubElement(transmission, "joint", name=name)
            interface = f"{drive.datasheet['command'].title()}JointInterface"
            SubElement(commanded, "hardwareInterface").text = interface

    def _link(self, body: int) -> None:
        """Write a body's link, with its inertia and its shapes."""
        model, mj = self.model, self.mj
        name, in_link = self.places[body]
        link = SubElement(self.robot, "link", name=name)

        inertial = SubElement(link, "inertial")
        add_origin(inertial, in_link @ frame(mj.body_ipos[body], mj.body_iquat[body]))
        _add(inertial, "mass", value=mj.body_mass[body])
        ixx, iyy, izz = mj.body_inertia[body]
        _add(inertial, "inertia", ixx=ixx, iyy=iyy, izz=izz, ixy=0, ixz=0, iyz=0)

        for geom in np.flatnonzero(mj.geom_bodyid == body).tolist():
            shape = geoms.shape_of(model, geom)
            drawn = shape or geoms.box_around(model, geom)
            placed = replace(drawn, origin=in_link @ drawn.origin)
            add_shape(link, "visual", placed, material_name=f"geom{geom}")
            if shape and model.collides(geom):
                add_shape(link, "collision", placed)

    def _imus(self) -> None:
        """Write where an IMU may be: at a sensor's site, at one named for it, or on the root."""
        model, mj = self.model, self.mj
        is_on_site = mj.sensor_objtype == mjtObj.mjOBJ_SITE
        sensed = [mj.sensor_objid[is_on_site & (mj.sensor_type == kind)] for kind in _IMU_SENSORS]
        named = [site for site in range(mj.nsite) if IMU_NAME.search(model.name("site", site))]

        links = []
        for site in dict.fromkeys([*np.concatenate(sensed).tolist(), *named]):
            if mj.site_bodyid[site] in model.bodies:
                parent, in_link = self.places[mj.site_bodyid[site]]
                name = model.name("site", site)
                if any(name == link for link, _ in self.places.values()):
                    name += "#site"
                origin = in_link @ frame(mj.site_pos[site], mj.site_quat[site])
                SubElement(self.robot, "link", name=name)
                self._joint(f"{name}#weld", "fixed", parent, name, origin)
                links.append(name)
        for name in [*links, model.name("body", model.bodies[0])]:
            SubElement(SubElement(self.robot, "gazebo", reference=name), "sensor", type="imu")


def _upright(gravity: Array) -> Transform:
    """Return the pose of MuJoCo's world in a frame whose z is up."""
    if np.linalg.norm(gravity[:2]) <= -LEVEL * gravity[2]:
        return Transform()
    return Transform(frame_along(-gravity / np.linalg.norm(gravity)).T)


def _add(parent: Element, tag: str, **numbers: Any) -> None:
    """Add an element whose attributes are numbers or vectors."""
    texts = {
        name: " ".join(f"{x + 0:.15g}" for x in np.ravel(each)) for name, each in numbers.items()
    }
    SubElement(parent, tag, texts)
