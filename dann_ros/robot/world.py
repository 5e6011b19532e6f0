"""A tree as a PyBullet world that obeys the textbook equations."""

from __future__ import annotations

import ctypes
import math
import os
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array
from .geometry import Transform, to_rpy
from .tree import Tree
from .urdf.shapes import Shape


@contextmanager
def _muted() -> Iterator[None]:
    """PyBullet prints from C, onto the streams that carry our results."""
    sys.stdout.flush()
    saved, null = [os.dup(1), os.dup(2)], os.open(os.devnull, os.O_WRONLY)
    try:
        for stream in (1, 2):
            os.dup2(null, stream)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        for stream, original in zip((1, 2), saved, strict=True):
            os.dup2(original, stream)
        for descriptor in (*saved, null):
            os.close(descriptor)


with _muted():
    import pybullet


def _words(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def _add_origin(parent: Element, frame: Transform) -> None:
    SubElement(parent, "origin", xyz=_words(frame.translation), rpy=_words(to_rpy(frame.rotation)))


def _add_visual(link: Element, shape: Shape, name: str) -> None:
    visual = SubElement(link, "visual")
    _add_origin(visual, shape.origin)
    round_size = {"radius": _words([shape.size[0] / 2]), "length": _words([shape.size[2]])}
    sizes = {
        "box": {"size": _words(shape.size)},
        "mesh": {"filename": str(shape.mesh), "scale": _words(shape.size)},
    }
    SubElement(SubElement(visual, "geometry"), shape.kind, sizes.get(shape.kind, round_size))
    SubElement(SubElement(visual, "material", name=name), "color", rgba=_words(shape.colour))


def _principal(tensor: Array) -> tuple[Array, Array]:
    moments, axes = np.linalg.eigh(tensor)
    return np.maximum(moments, 0), axes * np.sign(np.linalg.det(axes))


def clean_urdf(tree: Tree, stops: bool, visuals: bool) -> str:
    """Write the tree as a URDF that PyBullet's parser takes. Links and joints are named by their index."""
    robot = Element("robot", name="robot")
    for index, (part, shapes) in enumerate(
        zip([tree.base, *tree.bodies], tree.drawn(), strict=True), start=-1
    ):
        link = SubElement(robot, "link", name=str(index))
        # PyBullet diagonalizes inertias only to 1e-6, so it gets principal axes here, and moments from `World.vary`.
        inertial = SubElement(link, "inertial")
        _add_origin(
            inertial,
            Transform(_principal(part.inertia.tensor)[1], part.inertia.centre)
            if index >= 0
            else Transform(),
        )
        SubElement(inertial, "mass", value="1")
        SubElement(inertial, "inertia", ixx="1", iyy="1", izz="1", ixy="0", ixz="0", iyz="0")
        for number, shape in enumerate(shapes if visuals else []):
            _add_visual(link, shape, f"{index}_{number}")
    for index, body in enumerate(tree.bodies):
        joint = SubElement(
            robot, "joint", name=str(index), type="prismatic" if body.slides else "revolute"
        )
        SubElement(joint, "parent", link=str(body.parent))
        SubElement(joint, "child", link=str(index))
        _add_origin(joint, body.origin)
        SubElement(joint, "axis", xyz=_words(body.joint.axis))
        # To PyBullet, a lower limit above the upper one means none.
        lower, upper = (
            np.clip(body.stops, -1e30, 1e30)
            if stops and any(map(math.isfinite, body.stops))
            else (1, -1)
        )
        SubElement(
            joint, "limit", lower=_words([lower]), upper=_words([upper]), effort="0", velocity="0"
        )
    indent(robot)  # PyBullet reads lines of at most 8,192 characters.
    return tostring(robot, encoding="unicode")


def _disconnect(client: int) -> None:
    with suppress(pybullet.error):
        pybullet.disconnect(client)


class World:
    """One robot in its own PyBullet client. States are lists: every position, then every velocity.

    Without `stops` joints move freely past their limits, and the caller judges that; with them they are hit.
    """

    def __init__(
        self, tree: Tree, gravity: float, stops: bool = False, window: bool = False
    ) -> None:
        """With `window`, it is shown in one."""
        if window and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("gui: there is no display (DISPLAY is not set).")
        self.tree = tree
        with tempfile.TemporaryDirectory() as folder, _muted() if window else nullcontext():
            self.client: int = pybullet.connect(pybullet.GUI if window else pybullet.DIRECT)
            self.close = weakref.finalize(self, _disconnect, self.client)
            path = Path(folder, "robot.urdf")
            path.write_text(clean_urdf(tree, stops, window), encoding="utf-8")
            flags = pybullet.URDF_USE_INERTIA_FROM_FILE
            self.body: int = self._call("loadURDF", str(path), useFixedBase=True, flags=flags)
        indices = {
            int(self._call("getJointInfo", self.body, i)[1]): i for i in range(len(tree.bodies))
        }
        self.joints = [indices[index] for index in range(len(tree.bodies))]
        self._call("setGravity", 0, 0, -gravity)
        self._call(
            "changeDynamics",
            self.body,
            -1,
            linearDamping=0,
            angularDamping=0,
            maxJointVelocity=1e30,
        )
        # PyBullet brakes every joint until its motor is released.
        released = [0.0] * len(self.joints)
        self._call(
            "setJointMotorControlArray",
            self.body,
            self.joints,
            pybullet.VELOCITY_CONTROL,
            forces=released,
        )
        self._moments = [_principal(body.inertia.tensor)[0] for body in tree.bodies]
        self._springs = {
            i: body.joint.spring
            for i, body in enumerate(tree.bodies)
            if body.joint.spring.stiffness
        }
        self._dt = 0.0
        self._factors: list[float] | None = []
        self.vary(None)

    def _call(self, function: str, *arguments: Any, **options: Any) -> Any:
        return getattr(pybullet, function)(*arguments, physicsClientId=self.client, **options)

    def vary(self, factors: Array | None) -> None:
        """Become the variant with these factors (see `dynamics.FACTORS`), or with None the robot as stated."""
        wanted, count = None if factors is None else factors.tolist(), len(self.joints)
        if wanted == self._factors:
            return
        self._factors = wanted
        for i, body in enumerate(self.tree.bodies):
            mass, inertia, damping = wanted[i::count] if wanted else (1.0, 1.0, 1.0)
            self._call(
                "changeDynamics",
                self.body,
                self.joints[i],
                mass=mass * body.inertia.mass,
                localInertiaDiagonal=(mass * inertia * self._moments[i]).tolist(),
                jointDamping=damping * body.joint.damping,
            )

    def reset(self, state: Sequence[float]) -> None:
        """Put the robot in `state`."""
        rows = [[value] for value in state]
        pybullet.resetJointStatesMultiDof(
            self.body, self.joints, rows[: len(self.joints)], rows[len(self.joints) :], self.client
        )

    def step(self, efforts: Sequence[float], period: float, substeps: int) -> list[float]:
        """Hold one effort to a joint for `period`, and return the state."""
        body, joints, client = self.body, self.joints, self.client
        if period / substeps != self._dt:
            self._dt = period / substeps
            self._call("setTimeStep", self._dt)
        # Efforts clear after each step, and PyBullet's own numSubSteps would hold the damping across them.
        for _ in range(substeps):
            forces = self._with_springs(efforts) if self._springs else efforts
            pybullet.setJointMotorControlArray(
                body, joints, pybullet.TORQUE_CONTROL, forces=forces, physicsClientId=client
            )
            pybullet.stepSimulation(client)
        states = pybullet.getJointStates(body, joints, client)
        return [state[0] for state in states] + [state[1] for state in states]

    def _with_springs(self, efforts: Sequence[float]) -> list[float]:
        """PyBullet has no joint springs, so theirs are added to the efforts."""
        total = list(efforts)
        for index, spring in self._springs.items():
            position = pybullet.getJointState(self.body, self.joints[index], self.client)[0]
            total[index] -= spring.stiffness * (position - spring.reference)
        return total

    @property
    def is_open(self) -> bool:
        """False once the user has closed the window."""
        return bool(self._call("isConnected"))

    def aim(self, target: Array, distance: float, yaw: float) -> None:
        """Point the window's camera, and hide its side panels."""
        self._call("configureDebugVisualizer", pybullet.COV_ENABLE_GUI, 0)
        self._call("resetDebugVisualizerCamera", distance, yaw, -12, target.tolist())
