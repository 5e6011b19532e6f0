"""A tree as a PyBullet world, set up to obey the same equations of motion as `dynamics`."""

from __future__ import annotations

import ctypes
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Array
from ..tree import Tree
from .world_urdf import principal_inertia, to_urdf, with_readable_meshes

_STDOUT = 1
_STDERR = 2

_BASE_LINK = -1
"""PyBullet's index for the base."""

_CAMERA_PITCH = -12
"""In degrees. The camera looks slightly down."""


@contextmanager
def muted() -> Iterator[None]:
    """Yield a context in which the file descriptors of stdout and stderr lead nowhere.

    PyBullet prints from C, onto the streams that carry our results.
    """
    sys.stdout.flush()
    saved_stdout = os.dup(_STDOUT)
    saved_stderr = os.dup(_STDERR)
    null = os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(null, _STDOUT)
        os.dup2(null, _STDERR)
        yield
    finally:
        # What C has buffered would otherwise appear once the streams are restored.
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved_stdout, _STDOUT)
        os.dup2(saved_stderr, _STDERR)
        for descriptor in (saved_stdout, saved_stderr, null):
            os.close(descriptor)


with muted():
    import pybullet as pybullet


def _disconnect(client: int) -> None:
    """Disconnect a PyBullet client, unless it is gone already."""
    with suppress(pybullet.error):
        pybullet.disconnect(client)


class Client:
    """A PyBullet client, with or without a window.

    Attributes:
        client: PyBullet's id for it.
        close: Call it to disconnect. Garbage collection does so too.
    """

    def __init__(self, window: bool) -> None:
        """Connect. Raises `InputError` if a window is asked for, and there is no display."""
        if window and sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("gui: there is no display (DISPLAY is not set).")
        self._quiet = muted if window else nullcontext
        with self._quiet():
            self.client: int = pybullet.connect(pybullet.GUI if window else pybullet.DIRECT)
        self.close = weakref.finalize(self, _disconnect, self.client)

    def call(self, function: str, *arguments: Any, **options: Any) -> Any:
        """Call a PyBullet function on this client, and return its result."""
        return getattr(pybullet, function)(*arguments, physicsClientId=self.client, **options)

    def load(self, urdf: str, is_fixed: bool) -> int:
        """Load a robot from its text, and return PyBullet's id for it."""
        with tempfile.TemporaryDirectory() as folder, self._quiet():
            path = Path(folder, "robot.urdf")
            path.write_text(with_readable_meshes(urdf, Path(folder)), encoding="utf-8")
            flags = pybullet.URDF_USE_INERTIA_FROM_FILE
            return int(self.call("loadURDF", str(path), useFixedBase=is_fixed, flags=flags))

    def remove_default_resistance(self, body: int, joints: list[int]) -> None:
        """Turn off the drag, the speed limit and the brakes that PyBullet adds of its own."""
        self.call(
            "changeDynamics",
            body,
            _BASE_LINK,
            linearDamping=0,
            angularDamping=0,
            maxJointVelocity=1e30,
        )
        # PyBullet brakes every joint until its motor is released.
        self.call(
            "setJointMotorControlArray",
            body,
            joints,
            pybullet.VELOCITY_CONTROL,
            forces=[0.0] * len(joints),
        )

    @property
    def is_open(self) -> bool:
        """False once the user has closed the window."""
        return bool(self.call("isConnected"))

    def aim_camera(self, target: Array, distance: float, yaw: float) -> None:
        """Point the window's camera at `target`, and hide its side panels.

        `target` and `distance` are in m, and `yaw` is in degrees.
        """
        self.call("configureDebugVisualizer", pybullet.COV_ENABLE_GUI, 0)
        self.call("resetDebugVisualizerCamera", distance, yaw, _CAMERA_PITCH, target.tolist())


class World(Client):
    """One robot in its own PyBullet client. A state is a list: every position, then every velocity.

    Attributes:
        body: PyBullet's id for the robot.
        joints: PyBullet's index for each joint of the tree.
    """

    def __init__(
        self, tree: Tree, gravity: float, stops: bool = False, window: bool = False
    ) -> None:
        """Load `tree` into a new client.

        With `stops`, joints collide with their limits. Without, they move freely past them, and
        the caller judges that. With `window`, the robot is shown in one.

        Raises:
            InputError: A window is asked for, and there is no display.
        """
        super().__init__(window)
        self.tree = tree
        self._looks = {"stops": stops, "visuals": window}
        self.call("setGravity", 0, 0, -gravity)
        self._principal_shapes = [principal_inertia(body.inertia.shape)[0] for body in tree.bodies]
        self._springs = {
            index: body.joint.spring
            for index, body in enumerate(tree.bodies)
            if body.joint.spring.stiffness
        }
        self._dt = 0.0
        self._load_tree()

    def _load_tree(self) -> None:
        """Load the robot as its tree has it."""
        self.body = self.load(to_urdf(self.tree, **self._looks), is_fixed=True)
        self.joints = self._joint_indices()
        self.remove_default_resistance(self.body, self.joints)
        self._bodies: list[list[float]] = [[]] * len(self.joints)
        self.become([[b.inertia.mass, b.inertia.moment, b.joint.damping] for b in self.tree.bodies])

    def _joint_indices(self) -> list[int]:
        """Return PyBullet's index for each joint. Its name there is its index in the tree."""
        count = len(self.tree.bodies)
        indices = {}
        for pybullet_index in range(count):
            name = self.call("getJointInfo", self.body, pybullet_index)[1]
            indices[int(name)] = pybullet_index
        return [indices[tree_index] for tree_index in range(count)]

    def move_centres(self, centres: Array) -> None:
        """Give the bodies these centres of mass. PyBullet must load the robot anew for that."""
        bodies = self.tree.bodies
        if np.array_equal(centres, [body.inertia.centre for body in bodies]):
            return
        moved = [
            replace(body, inertia=replace(body.inertia, centre=centre))
            for body, centre in zip(bodies, centres, strict=True)
        ]
        self.tree = replace(self.tree, bodies=moved)
        self.call("removeBody", self.body)
        self._load_tree()

    def become(self, bodies: list[list[float]]) -> None:
        """Give each body this mass, this `Inertia.moment`, and this damping at its joint."""
        if bodies == self._bodies:
            return
        for index, (wanted, now) in enumerate(zip(bodies, self._bodies, strict=True)):
            if wanted != now:
                mass, moment, damping = wanted
                self.call(
                    "changeDynamics",
                    self.body,
                    self.joints[index],
                    mass=mass,
                    localInertiaDiagonal=(moment * self._principal_shapes[index]).tolist(),
                    jointDamping=damping,
                )
        self._bodies = bodies

    def reset(self, state: Sequence[float]) -> None:
        """Put the robot in `state`."""
        count = len(self.joints)
        rows = [[value] for value in state]
        positions = rows[:count]
        velocities = rows[count:]
        pybullet.resetJointStatesMultiDof(
            self.body, self.joints, positions, velocities, self.client
        )

    def step(self, efforts: Sequence[float], period: float, substeps: int) -> list[float]:
        """Return the state after `efforts`, one for each joint, are held for `period` seconds."""
        dt = period / substeps
        if dt != self._dt:
            self._dt = dt
            self.call("setTimeStep", dt)

        # This is a hot loop, so it uses locals and calls PyBullet directly.
        body = self.body
        joints = self.joints
        client = self.client

        # PyBullet clears the efforts after each step. Its own numSubSteps is no substitute for this
        # loop, because it holds the damping constant across the substeps.
        for _ in range(substeps):
            forces = self._with_springs(efforts) if self._springs else efforts
            pybullet.setJointMotorControlArray(
                body, joints, pybullet.TORQUE_CONTROL, forces=forces, physicsClientId=client
            )
            pybullet.stepSimulation(client)

        joint_states = pybullet.getJointStates(body, joints, client)
        positions = [joint_state[0] for joint_state in joint_states]
        velocities = [joint_state[1] for joint_state in joint_states]
        return positions + velocities

    def _with_springs(self, efforts: Sequence[float]) -> list[float]:
        """Return `efforts` plus those of the joint springs, which PyBullet does not model."""
        total = list(efforts)
        for index, spring in self._springs.items():
            position = pybullet.getJointState(self.body, self.joints[index], self.client)[0]
            total[index] -= spring.stiffness * (position - spring.reference)
        return total
