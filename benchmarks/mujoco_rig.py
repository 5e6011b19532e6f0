"""A robot in MuJoCo with its drives, encoders, friction and delay. It shares no code with dann_ros.

It is built from the settings in a gain's task, as the documentation defines them, and runs a law
through its public interface alone.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

import mujoco
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

PHYSICS_STEP = 5e-4
"""In s."""

PRESCRIBING = ("velocity", "acceleration")
"""These drives give whatever effort their motion takes, so friction only uses up their limit."""

ENGAGING_TIME = 1.0
"""The seconds for which a robot is held still, for the law to engage."""


class Run(NamedTuple):
    """A run from its release. `errors` is shaped (periods, states), and `commands` likewise."""

    errors: Array
    commands: Array
    has_fallen: bool


def _model(task: Mapping[str, Any]) -> Any:
    """Return MuJoCo's own reading of the task's URDF, with no shapes, limits or friction."""
    root = ElementTree.fromstring(task["urdf"])
    for parent in root.iter():
        for child in list(parent):
            if child.tag in ("visual", "collision", "mimic", "material", "limit"):
                parent.remove(child)
    for inertial in root.iter("inertial"):
        if inertial.find("inertia") is None:  # A point mass.
            moments = dict.fromkeys(("ixx", "iyy", "izz", "ixy", "ixz", "iyz"), "0")
            ElementTree.SubElement(inertial, "inertia", moments)
    hangs_from_world = root.find("joint/parent[@link='world']") is not None
    if hangs_from_world and root.find("link[@name='world']") is None:
        ElementTree.SubElement(root, "link", name="world")
    for joint in root.findall("joint"):
        if joint.get("name") in task.get("lock", {}):
            joint.set("type", "fixed")
    options = ElementTree.SubElement(root, "mujoco")
    ElementTree.SubElement(options, "compiler", boundinertia="1e-9", balanceinertia="true")
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(root, encoding="unicode"))

    model.opt.timestep = PHYSICS_STEP
    model.opt.gravity[2] = -task.get("gravity", 9.81)
    # By default MuJoCo's friction is soft, and a joint creeps where it should stick.
    model.opt.noslip_iterations = 10
    model.dof_solref[:] = (2 * PHYSICS_STEP, 1)
    model.jnt_limited[:] = False
    model.dof_frictionloss[:] = 0
    return model


class Rig:
    """The robot of a gain's task.

    Args:
        gain: gives the task, the joints' order and the pose.
        strength, mass, friction: factors on every drive, link and friction.
        extra_delay: in periods.
        payload: a link's name, and the mass in kg of a 10 cm ball at its centre of mass.
        offset: the error of every encoder's zero, as a share of its largest.
    """

    def __init__(
        self,
        gain: Any,
        strength: float = 1.0,
        mass: float = 1.0,
        friction: float = 1.0,
        extra_delay: int = 0,
        payload: tuple[str, float] | None = None,
        offset: float = 1.0,
        seed: int = 0,
    ) -> None:
        task = gain.task
        self.gain = gain
        self.strength = strength
        self.offset = offset
        self.delay = task.get("delay", 0) + extra_delay
        self.rng = np.random.default_rng(seed)
        self.joints = [name.removesuffix("/position") for name in gain.states[: len(gain.x0) // 2]]
        self.sensors = task.get("sensors", {})
        self.drives = task.get("drives") or {
            name: {"command": "effort"} for name in task["actuated"]
        }
        self.effort_limits = dict(zip(self.drives, task["effort_limit"], strict=True))

        self.model = model = _model(task)
        self.nominal = _model(task)
        self.dofs = [int(model.joint(name).dofadr[0]) for name in self.joints]
        self.dof_of = dict(zip(self.joints, self.dofs, strict=True))
        model.body_mass[:] *= mass
        model.body_inertia[:] *= mass
        if payload is not None:
            body = model.body(payload[0])
            body.mass += payload[1]
            body.inertia += 0.4 * payload[1] * 0.05**2
        self.friction = {name: friction * f for name, f in task.get("friction", {}).items()}
        for name, amount in self.friction.items():
            if self.drives.get(name, {}).get("command") not in PRESCRIBING:
                model.dof_frictionloss[self.dof_of[name]] = amount
        for name, drive in self.drives.items():
            rotor = drive.get("rotor_inertia", 0.0) * drive.get("gear", 1.0) ** 2
            model.dof_armature[self.dof_of[name]] = rotor
        self.data = mujoco.MjData(model)
        self.nominal_data = mujoco.MjData(self.nominal)
        mujoco.mj_setConst(model, self.data)

        # An encoder's counts do not line up with the pose.
        self.phases = {name: self.rng.random() for name in self.sensors}
        self.lagged = dict(zip(self.drives, gain.u0.tolist(), strict=True))

    def place(self, error: Array) -> None:
        """Put the robot at this error from the pose."""
        count = len(self.joints)
        self.data.qpos[self.dofs] = self.gain.x0[:count] + error[:count]
        self.data.qvel[self.dofs] = error[count:]

    def error(self) -> Array:
        """Return the true error from the pose, with its angles wrapped."""
        state = np.concatenate([self.data.qpos[self.dofs], self.data.qvel[self.dofs]])
        return np.asarray(self.gain.error(state))

    def readings(self) -> dict[str, float]:
        """Return what the sensors give, by name."""
        readings = {}
        for name, dof in self.dof_of.items():
            sensor = self.sensors.get(name, {"velocity": True})
            position = self.data.qpos[dof] + self.offset * sensor.get("offset", 0.0)
            if "noise" in sensor:
                position += sensor["noise"] * self.rng.standard_normal()
            count = math.tau / sensor["counts"] if "counts" in sensor else sensor.get("resolution")
            if count:
                phase = self.phases[name]
                position = count * (round(position / count + phase) - phase)

            sign = sensor.get("sign", 1)
            readings[f"{name}/position"] = sign * position + sensor.get("zero", 0.0)
            if sensor.get("velocity"):
                readings[f"{name}/velocity"] = sign * self.data.qvel[dof]
        return readings

    def step(self, commands: Array) -> None:
        """Hold the commands for one period."""
        steps = round(self.gain.period / PHYSICS_STEP)
        is_constant = all(drive == {"command": "effort"} for drive in self.drives.values())
        at_once = steps if is_constant else 1
        for _ in range(steps // at_once):
            self.data.qfrc_applied[:] = 0
            motions = {}
            for (name, drive), sent in zip(self.drives.items(), commands.tolist(), strict=True):
                command = drive.get("sign", 1) * sent
                if drive["command"] in PRESCRIBING:
                    motions[name] = self._acceleration(name, drive, command)
                else:
                    self.data.qfrc_applied[self.dof_of[name]] = self._effort(name, drive, command)
            if motions:
                self._prescribe(motions)
            mujoco.mj_step(self.model, self.data, at_once)

    def run(self, law: Any, start: Array, seconds: float) -> Run:
        """Hold the robot at the start's positions until the law engages, and then let it go.

        It sets off with the start's velocities. A law that does not engage has failed.
        """
        count = len(self.joints)
        held = np.concatenate([start[:count], np.zeros(count)])
        self.place(held)
        for _ in range(round(ENGAGING_TIME / self.gain.period)):
            command = law.step(self.readings())
            if law.mode == "balancing":
                break

        signs = np.array([drive.get("sign", 1) for drive in self.drives.values()])
        self.lagged = dict(zip(self.drives, self.gain.u0.tolist(), strict=True))
        in_flight = deque([signs * self.gain.u0] * self.delay)
        self.place(start)
        errors = []
        commands = []
        for _ in range(round(seconds / self.gain.period)):
            errors.append(self.error())
            commands.append(command)
            if law.mode != "balancing" or self._is_past_a_stop():
                return Run(np.array(errors), np.array(commands), has_fallen=True)
            in_flight.append(command)
            self.step(in_flight.popleft())
            command = law.step(self.readings())
        return Run(np.array(errors), np.array(commands), has_fallen=False)

    def swing(self, law: Any, seconds: float) -> tuple[Array, list[str]]:
        """Run a law from wherever the robot is, up to any stop. Return its errors and its modes."""
        in_flight = deque([np.zeros(len(self.drives))] * self.delay)
        errors = []
        modes = []
        while len(errors) < seconds / self.gain.period and not self._is_past_a_stop():
            in_flight.append(law.step(self.readings()))
            errors.append(self.error())
            modes.append(law.mode)
            self.step(in_flight.popleft())
        return np.array(errors), modes

    def link_position(self, link: str) -> Array:
        """Return where a link's centre of mass is now, in m."""
        mujoco.mj_kinematics(self.model, self.data)
        return np.array(self.data.body(link).xipos)

    def _is_past_a_stop(self) -> bool:
        """Return whether any joint is."""
        for state, (lowest, highest) in self.gain.result.safety.stops.items():
            if not lowest < self.data.qpos[self.dof_of[state.removesuffix("/position")]] < highest:
                return True
        return False

    def _effort(self, name: str, drive: Mapping[str, Any], command: float) -> float:
        """Return the effort of an effort, a voltage or a position drive."""
        dof = self.dof_of[name]
        speed = self.data.qvel[dof]
        if drive["command"] == "position":
            error = _past_deadband(command - self.data.qpos[dof], drive)
            effort = self.strength * drive["stiffness"] * error - drive["damping"] * speed
            return float(np.clip(effort, -self.effort_limits[name], self.effort_limits[name]))

        if drive.get("lag"):
            self.lagged[name] += (command - self.lagged[name]) * PHYSICS_STEP / drive["lag"]
            command = self.lagged[name]
        command = self.strength * _past_deadband(command, drive)
        if drive["command"] == "voltage":
            constant = drive.get("gear", 1.0) * drive["torque_constant"]
            return float(constant * (command - constant * speed) / drive["resistance"])
        if drive.get("gravity_compensated"):
            self.nominal_data.qpos[:] = self.data.qpos
            mujoco.mj_forward(self.nominal, self.nominal_data)
            command += self.nominal_data.qfrc_bias[dof]
        return command

    def _acceleration(self, name: str, drive: Mapping[str, Any], command: float) -> float:
        """Return the acceleration that a velocity or an acceleration drive aims for."""
        command = self.strength * _past_deadband(command, drive)
        if drive["command"] == "acceleration":
            return command
        lag = max(drive.get("lag", self.gain.period), PHYSICS_STEP)
        limit = drive.get("acceleration_limit", math.inf)
        return float(np.clip((command - self.data.qvel[self.dof_of[name]]) / lag, -limit, limit))

    def _prescribe(self, accelerations: Mapping[str, float]) -> None:
        """Apply the efforts that give these joints their accelerations, within their limits."""
        model, data = self.model, self.data
        mujoco.mj_forward(model, data)
        dofs = [self.dof_of[name] for name in accelerations]
        mobility = np.zeros((len(dofs), model.nv))
        mujoco.mj_solveM(model, data, mobility, np.eye(model.nv)[dofs])

        wanted = np.array(list(accelerations.values()))
        efforts = np.linalg.solve(mobility[:, dofs], wanted - data.qacc_smooth[dofs])
        frictions = np.array([self.friction.get(name, 0.0) for name in accelerations])
        frictions *= np.sign(data.qvel[dofs])
        limits = np.array([self.effort_limits[name] for name in accelerations])
        data.qfrc_applied[dofs] = np.clip(efforts + frictions, -limits, limits) - frictions


def _past_deadband(command: float, drive: Mapping[str, Any]) -> float:
    """Return what a drive's deadband leaves of a command."""
    return math.copysign(max(abs(command) - drive.get("deadband", 0.0), 0.0), command)
