"""A balancer in its own file's scene, run by MuJoCo, with all that our model of it leaves out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import mujoco
import numpy as np
from mujoco import mjtGeom, mjtObj
from scipy.spatial.transform import Rotation

from ...numerics.arrays import Array
from . import motors
from .compiling import silenced
from .model import Model


class Floor:
    """The robot stands upright on the scene's first plane. Its other servos hold their joints."""

    def __init__(
        self,
        model: Model,
        wheels: Sequence[str],
        imu: str,
        imu_rotation: Array,
        pose: Mapping[str, float],
    ) -> None:
        """`imu` is the IMU's link, and `imu_rotation` its rotation where the robot is upright."""
        self._mj = mj = model.mj
        self._data = data = mujoco.MjData(mj)
        joints = {model.name("joint", joint): joint for joint in model.joints}
        data.qpos[:] = model.qpos
        for name, position in pose.items():
            data.qpos[mj.jnt_qposadr[joints[name]]] = position

        drives, _ = motors.read(model)
        for joint, motor in drives.items():
            if motor.datasheet["command"] == "position":
                data.ctrl[motor.actuator] = data.qpos[mj.jnt_qposadr[joint]] / motor.scale
        self._motors = [drives[joints[name]] for name in wheels]
        self._angles = [mj.jnt_qposadr[joints[name]] for name in wheels]

        sites = {model.name("site", site): site for site in range(mj.nsite)}
        bodies = {model.name("body", body): body for body in model.bodies}
        if imu in bodies:
            self._imu = mjtObj.mjOBJ_XBODY, bodies[imu]
            self._imu_matrix = data.xmat[bodies[imu]].reshape(3, 3)
        else:
            self._imu = mjtObj.mjOBJ_SITE, sites[imu.removesuffix("#site")]
            self._imu_matrix = data.site_xmat[self._imu[1]].reshape(3, 3)
        self._imu_velocity = np.zeros(3)
        self._stand_up(model, imu_rotation)

    def _stand_up(self, model: Model, imu_rotation: Array) -> None:
        """Turn the robot upright, and lower it onto the plane."""
        mj, data = self._mj, self._data
        root = data.qpos[mj.jnt_qposadr[model.free_joint] :][:7]
        mujoco.mj_forward(mj, data)
        turn = Rotation.from_matrix(imu_rotation @ self._imu_matrix.T)
        root[3:] = np.roll((turn * Rotation.from_quat(np.roll(root[3:], -1))).as_quat(), 1)

        mujoco.mj_forward(mj, data)
        plane = list(mj.geom_type).index(mjtGeom.mjGEOM_PLANE)
        own = np.flatnonzero(np.isin(mj.geom_bodyid, model.bodies)).tolist()
        gaps = [mujoco.mj_geomDistance(mj, data, plane, geom, 1e3, None) for geom in own]
        root[2] -= min(gap for geom, gap in zip(own, gaps, strict=True) if model.collides(geom))

    def read(self, period: float, has_orientation: bool) -> list[float]:
        """Return the raw readings, in the order of `WheelSettings.numbers`. Call it each period."""
        mj, data = self._mj, self._data
        mujoco.mj_forward(mj, data)
        twist = np.zeros(6)
        mujoco.mj_objectVelocity(mj, data, *self._imu, twist, 0)
        force = (twist[3:] - self._imu_velocity) / period - mj.opt.gravity
        self._imu_velocity = twist[3:]

        quaternion = np.zeros(4)
        mujoco.mju_mat2Quat(quaternion, self._imu_matrix.ravel())
        last = np.roll(quaternion, -1) if has_orientation else force @ self._imu_matrix
        return [*data.qpos[self._angles], *twist[:3] @ self._imu_matrix, *last]

    def step(self, commands: Array, period: float) -> None:
        """Hold the wheels' commands, in SI units, for one period."""
        for motor, command in zip(self._motors, commands, strict=True):
            self._data.ctrl[motor.actuator] = command / motor.scale
        with silenced():
            mujoco.mj_step(self._mj, self._data, round(period / self._mj.opt.timestep))


def has_floor(model: Model) -> bool:
    """Return whether the robot is free, under gravity along -z, and has a plane to stand on."""
    mj = model.mj
    is_level = not mj.opt.gravity[:2].any()
    return model.free_joint is not None and is_level and int(mjtGeom.mjGEOM_PLANE) in mj.geom_type
