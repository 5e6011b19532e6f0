"""An MJCF file as it stands, run by MuJoCo through `ctrl`. It shares no code with dann_ros."""

from collections import deque
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

Array = np.ndarray[Any, Any]


class SceneRig:
    """The file's own actuators, integrator, time step and contacts, under a gain's law.

    Only the task's delay and deadbands are added. A balancer's IMU is at the site `imu`, or else
    on its root body.
    """

    def __init__(self, path: Path, gain: Any, imu: str = "") -> None:
        self.gain = gain
        self.model = model = mujoco.MjModel.from_xml_path(str(path))
        self.data = mujoco.MjData(model)
        self.law = gain.start()
        self.steps = round(gain.period / model.opt.timestep)
        assert np.isclose(self.steps * model.opt.timestep, gain.period)

        joints = [model.joint(name.rpartition("/")[0]).id for name in gain.inputs]
        self.actuators = [list(model.actuator_trnid[:, 0]).index(joint) for joint in joints]
        gears = model.actuator_gear[self.actuators, 0]
        gains = model.actuator_gainprm[self.actuators, 0]
        is_effort = [name.endswith("/effort") for name in gain.inputs]
        self.per_command = np.where(is_effort, 1 / (gears * gains), gears)

        drives = gain.task.get("drives", {}).values()
        self.deadband = np.array([drive.get("deadband", 0.0) for drive in drives] or 0.0)
        self._in_flight = deque([gain.u0] * gain.task["delay"])

        self.root = model.body_rootid[model.jnt_bodyid[joints[0]]]
        self.imu = (mujoco.mjtObj.mjOBJ_XBODY, self.root)
        if imu:
            self.imu = (mujoco.mjtObj.mjOBJ_SITE, model.site(imu).id)
        self._imu_velocity = np.zeros(3)

    def from_error(self, error: Array, seconds: float) -> Array:
        """Release a robot on a fixed base at this error. Return its errors, one row to a period."""
        names = self.gain.states
        self._hold(dict(zip(names, self.gain.x0 + error, strict=True)))
        errors = []
        for _ in range(round(seconds / self.gain.period)):
            readings = {name: self._entry(name)[0] for name in names}
            errors.append(self.gain.error(np.array(list(readings.values()))))
            self._step(readings)
        return np.array(errors)

    def stand_up(self) -> bool:
        """Hold a balancer still on the floor, as its file has it. Return whether it engaged."""
        model, data = self.model, self.data
        mujoco.mj_forward(model, data)
        floor = list(model.geom_type).index(mujoco.mjtGeom.mjGEOM_PLANE)
        own = np.flatnonzero(model.body_rootid[model.geom_bodyid] == self.root)
        gap = min(mujoco.mj_geomDistance(model, data, floor, geom, 10, None) for geom in own)
        data.qpos[model.jnt_qposadr[model.body_jntadr[self.root]] + 2] -= gap
        for _ in range(round(2 / self.gain.period)):
            self.law.step(self._sense())
            if self.law.mode == "balancing":
                return True
        return False

    def drive(self, speed: float, turn_rate: float, seconds: float) -> Array:
        """Drive a balancer. Return its speed over the floor and its turn rate in each period."""
        self.law.drive(speed, turn_rate)
        speeds = []
        for _ in range(round(seconds / self.gain.period)):
            self._step(self._sense())
            spin, velocity = self._velocities(mujoco.mjtObj.mjOBJ_XBODY, self.root)
            speeds.append([np.hypot(*velocity[:2]), spin[2]])
        return np.array(speeds)

    def _entry(self, state: str) -> Array:
        joint, _, kind = state.rpartition("/")
        return self.data.joint(joint).qpos if kind == "position" else self.data.joint(joint).qvel

    def _hold(self, state: dict[str, float]) -> None:
        """Put the robot in this state. A compensator is given time to engage there."""
        for name, value in state.items():
            self._entry(name)[0] = value
        at_rest = {name: value * name.endswith("/position") for name, value in state.items()}
        for _ in range(round(1 / self.gain.period) * (self.gain.K.shape[1] != len(state))):
            self.law.step(at_rest)

    def _step(self, readings: dict[str, Any]) -> None:
        self._in_flight.append(self.law.step(readings))
        commands = self._in_flight.popleft()
        commands = commands - np.clip(commands, -self.deadband, self.deadband)
        self.data.ctrl[self.actuators] = self.per_command * commands
        mujoco.mj_step(self.model, self.data, self.steps)

    def _velocities(self, kind: Any, index: int) -> list[Array]:
        both = np.zeros(6)
        mujoco.mj_objectVelocity(self.model, self.data, kind, index, both, 0)
        return np.split(both, 2)

    def _sense(self) -> dict[str, Any]:
        """Return a balancer's readings. Call it once a period."""
        mujoco.mj_forward(self.model, self.data)
        kind, index = self.imu
        matrices = self.data.site_xmat if kind == mujoco.mjtObj.mjOBJ_SITE else self.data.xmat
        rotation = matrices[index].reshape(3, 3)
        quaternion = np.zeros(4)
        mujoco.mju_mat2Quat(quaternion, matrices[index])
        spin, velocity = self._velocities(kind, index)
        force = (velocity - self._imu_velocity) / self.gain.period - self.model.opt.gravity
        self._imu_velocity = velocity

        names = [f"{name}/position" for name in self.gain.task["wheels"]]
        return {name: self._entry(name)[0] for name in names} | {
            "imu/orientation": np.roll(quaternion, -1),
            "imu/angular_velocity": rotation.T @ spin,
            "imu/linear_acceleration": rotation.T @ force,
        }
