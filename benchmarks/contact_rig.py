"""A balancer in plain PyBullet, as its file has it. This shares no code with the product.

Forward, the trim and the IMU's readings all come from
PyBullet's kinematics. Of a gain it reads only the recorded task.
"""

import math
import tempfile
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pybullet
from pybullet_utils.bullet_client import BulletClient
from scipy.spatial.transform import Rotation

Array = np.ndarray[Any, Any]

STEP = 0.00125
"""In s."""

UP = np.array([0.0, 0.0, 1.0])


class ContactRig:
    """One robot on a plane that rises along its first heading by `slope` rad.

    Attributes:
        forward, left: the robot's directions in its root link's frame.
        trim: the root link's pitch where it balances, in rad.
    """

    def __init__(
        self,
        gain: Any,
        slope: float = 0.0,
        imu_tilt: float = 0.0,
        gyro_bias: float = 0.0,
        flat_tyres: bool = False,
    ) -> None:
        """A tyre touches the ground at one point, or with `flat_tyres` is the file's cylinder."""
        self.task = task = gain.task
        self.period = gain.period
        self._gyro_bias = gyro_bias
        self._rng = np.random.default_rng(0)
        self.bullet = bullet = BulletClient(pybullet.DIRECT)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "robot.urdf")
            path.write_text(_plain_urdf(task, flat_tyres))
            flags = pybullet.URDF_USE_INERTIA_FROM_FILE | pybullet.URDF_USE_IMPLICIT_CYLINDER
            self.robot = bullet.loadURDF(str(path), flags=flags)

        infos = [bullet.getJointInfo(self.robot, i) for i in range(bullet.getNumJoints(self.robot))]
        self._wheels = [[i[1].decode() for i in infos].index(name) for name in task["wheels"]]
        self._links = {info[12].decode(): info[0] for info in infos}
        for link in range(-1, len(infos)):
            bullet.changeDynamics(self.robot, link, linearDamping=0, angularDamping=0)
            bullet.changeDynamics(self.robot, link, lateralFriction=1.0)
        bullet.changeDynamics(self.robot, -1, maxJointVelocity=1e4)
        self._motors(0.0, [0.0, 0.0])
        self._measure(infos)
        self._mounting = Rotation.from_rotvec(imu_tilt * self.left)

        self._tilt = Rotation.from_rotvec(-slope * self.left)
        plane = bullet.createCollisionShape(pybullet.GEOM_PLANE)
        ground = bullet.createMultiBody(0, plane, baseOrientation=self._tilt.as_quat())
        bullet.changeDynamics(ground, -1, lateralFriction=task.get("ground_friction", 0.8))
        bullet.setGravity(0, 0, -task["gravity"])
        self._substeps = math.ceil(self.period / STEP - 1e-9)
        bullet.setTimeStep(self.period / self._substeps)
        self._in_flight = deque([np.zeros(2)] * task["delay"])
        self.hold(0.0)

    def hold(self, pitch: float, height: float = 0.0, along: float = 0.0) -> None:
        """Put the body at rest at this pitch, `height` above the ground and `along` it."""
        rotation = Rotation.from_rotvec((pitch + self.trim) * self.left)
        axle = self._tilt.apply((self.task["wheel_radius"] + height) * UP + along * self.forward)
        self.bullet.resetBasePositionAndOrientation(
            self.robot,
            axle + rotation.apply(self._base_centre - self._axle),
            (rotation * self._base_rotation).as_quat(),
        )
        self.bullet.resetBaseVelocity(self.robot, [0, 0, 0], [0, 0, 0])
        self._imu_velocity = np.zeros(3)

    def pose(self) -> tuple[Array, float, float]:
        """Return the axle's place on the ground (ahead, to the left), the pitch and the heading."""
        centre, orientation = self.bullet.getBasePositionAndOrientation(self.robot)
        root = Rotation.from_quat(orientation) * self._base_rotation.inv()
        place = self._tilt.inv().apply(centre + root.apply(self._axle - self._base_centre))
        left = self._tilt.inv().apply(root.apply(self.left))
        up = root.inv().apply(UP)
        return (
            np.array([place @ self.forward, place @ self.left]),
            math.atan2(-up @ self.forward, up @ UP) - self.trim,
            math.atan2(-left @ self.forward, left @ self.left),
        )

    def wheel_rates(self) -> Array:
        """Return the joints' velocities."""
        return np.array(
            [state[1] for state in self.bullet.getJointStates(self.robot, self._wheels)]
        )

    def readings(self) -> dict[str, Any]:
        """Return what the drivers would report. Call it once a period."""
        sensors = self.task.get("sensors", {})
        readings: dict[str, Any] = {}
        states = self.bullet.getJointStates(self.robot, self._wheels)
        for name, state in zip(self.task["wheels"], states, strict=True):
            count = math.tau / sensors.get(name, {}).get("counts", 1e12)
            readings[f"{name}/position"] = count * math.floor(state[0] / count)

        _, orientation = self.bullet.getBasePositionAndOrientation(self.robot)
        velocity, spin = self.bullet.getBaseVelocity(self.robot)
        root = Rotation.from_quat(orientation) * self._base_rotation.inv()
        imu = root * self._mounting * self._imu_rotation
        velocity = velocity + np.cross(spin, root.apply(self._imu_place - self._base_centre))
        force = (velocity - self._imu_velocity) / self.period + self.task["gravity"] * UP
        self._imu_velocity = velocity

        datasheet = sensors.get("imu", {})
        gyro_noise = self._rng.normal(0, datasheet.get("gyro_noise", 0), 3)
        force_noise = self._rng.normal(0, datasheet.get("accelerometer_noise", 0), 3)
        readings["imu/angular_velocity"] = imu.inv().apply(spin) + self._gyro_bias + gyro_noise
        readings["imu/linear_acceleration"] = imu.inv().apply(force) + force_noise
        if datasheet.get("orientation", True):
            readings["imu/orientation"] = imu.as_quat()
        return readings

    def step(self, commands: Array) -> None:
        """Send the commands, and simulate one period. A rotor's inertia is left out."""
        self._in_flight.append(commands)
        commands = self._in_flight.popleft()
        drive = self.task["drives"][self.task["wheels"][0]]
        for _ in range(self._substeps):
            if drive["command"] == "velocity":
                share = 1 - math.exp(-self.period / self._substeps / drive.get("lag", self.period))
                rates = self.wheel_rates()
                self._motors(rates + share * (commands - rates), self.task["effort_limit"])
            else:
                self._torques(drive, commands)
            self.bullet.stepSimulation()

    def push(self, speed: float) -> None:
        """Strike the body through its centre of mass, with the robot's mass times `speed`."""
        centre, orientation = self.bullet.getBasePositionAndOrientation(self.robot)
        root = Rotation.from_quat(orientation) * self._base_rotation.inv()
        force = self.mass * speed * self.forward / (self.period / self._substeps)
        where = centre + root.apply(self._body_centre - self._base_centre)
        self.bullet.applyExternalForce(self.robot, -1, force, where, pybullet.WORLD_FRAME)

    def engage(self, law: Any, pitch: float = 0.0) -> bool:
        """Hold the robot still at this pitch for up to 1 s. Return whether the law took it."""
        for _ in range(round(1 / self.period)):
            self.hold(pitch)
            command = law.step(self.readings())
            if law.mode == "balancing":
                self.step(command)
                return True
        return False

    def run(self, law: Any, seconds: float, each: Callable[[], None] = lambda: None) -> Array:
        """Close the loop. Return rows of (ahead, to the left, pitch, heading), one to a period."""
        rows = []
        for _ in range(round(seconds / self.period)):
            each()
            self.step(law.step(self.readings()))
            place, pitch, heading = self.pose()
            rows.append([*place, pitch, heading])
        path = np.array(rows)
        path[:, 3] = np.unwrap(path[:, 3])
        return path

    def _torques(self, drive: dict[str, Any], commands: Array) -> None:
        """Apply an effort or a voltage for one step, against any friction."""
        deadband = drive.get("deadband", 0.0)
        torques = commands - np.clip(commands, -deadband, deadband)
        resistance = np.array(
            [self.task.get("friction", {}).get(j, 0) for j in self.task["wheels"]]
        )
        if drive["command"] == "voltage":
            per_amp = drive.get("gear", 1) * drive["torque_constant"]
            torques = per_amp * torques / drive["resistance"]
            resistance = resistance + per_amp**2 / drive["resistance"] * np.abs(self.wheel_rates())
        self._motors(0.0, resistance)
        self.bullet.setJointMotorControlArray(
            self.robot, self._wheels, pybullet.TORQUE_CONTROL, forces=torques
        )

    def _motors(self, rates: Any, efforts: Any) -> None:
        """Have PyBullet's motors aim at these rates."""
        self.bullet.setJointMotorControlArray(
            self.robot,
            self._wheels,
            pybullet.VELOCITY_CONTROL,
            targetVelocities=np.broadcast_to(rates, 2),
            forces=np.minimum(efforts, 1e6),
        )

    def _measure(self, infos: list[Any]) -> None:
        """Find the axle, forward, the trim and the IMU, while the root link is at the origin."""
        bullet = self.bullet
        centre, orientation = bullet.getBasePositionAndOrientation(self.robot)
        self._base_centre = np.array(centre)
        self._base_rotation = Rotation.from_quat(orientation)
        states = bullet.getLinkStates(self.robot, range(len(infos)), computeForwardKinematics=True)
        centres = np.array([centre, *(state[0] for state in states)])
        masses = np.array([bullet.getDynamicsInfo(self.robot, i)[0] for i in range(-1, len(infos))])

        def is_on_wheel(link: int) -> bool:
            return link >= 0 and (link in self._wheels or is_on_wheel(infos[link][16]))

        of_body = [not is_on_wheel(link) for link in range(-1, len(infos))]
        self.mass = masses.sum()
        self._body_centre = np.average(centres[of_body], axis=0, weights=masses[of_body])
        left_hub, right_hub = (np.array(states[wheel][4]) for wheel in self._wheels)
        self._axle = (left_hub + right_hub) / 2
        self.left = (left_hub - right_hub) / np.linalg.norm(left_hub - right_hub)
        self.forward = np.cross(self.left, UP)
        arm = self._body_centre - self._axle
        self.trim = -math.atan2(arm @ self.forward, arm @ UP)

        self._imu_place = np.zeros(3)
        self._imu_rotation = Rotation.identity()
        if self.task["imu"] in self._links:
            state = states[self._links[self.task["imu"]]]
            self._imu_place, self._imu_rotation = np.array(state[4]), Rotation.from_quat(state[5])
        place, angles = np.split(np.array(self.task.get("imu_pose") or [0.0] * 6), 2)
        self._imu_place = self._imu_place + self._imu_rotation.apply(place)
        self._imu_rotation = self._imu_rotation * Rotation.from_euler("xyz", angles)


def _plain_urdf(task: dict[str, Any], flat_tyres: bool) -> str:
    """Return the robot with only its wheels free, in a form that PyBullet reads as it is meant."""
    robot = ElementTree.fromstring(task["urdf"])
    for element in [*robot.findall("transmission"), *robot.findall("ros2_control")]:
        robot.remove(element)
    for link in robot.findall("link"):
        for visual in link.findall("visual"):
            link.remove(visual)
        if link.find("inertial") is None:  # PyBullet would give it 1 kg.
            moments = 'ixx="1e-9" iyy="1e-9" izz="1e-9" ixy="0" ixz="0" iyz="0"'
            inertial = f'<inertial><mass value="1e-6"/><inertia {moments}/></inertial>'
            link.append(ElementTree.fromstring(inertial))

    has_tyres = robot.find("link/collision/geometry/cylinder") is not None
    for cylinder in [] if flat_tyres else robot.findall("link/collision/geometry/cylinder"):
        if math.isclose(float(cylinder.attrib["radius"]), task["wheel_radius"]):
            cylinder.tag = "sphere"
    for joint in robot.findall("joint"):
        is_wheel = joint.get("name") in task["wheels"]
        joint.set("type", "continuous" if is_wheel else "fixed")
        for limit in joint.findall("limit"):
            joint.remove(limit)
        if is_wheel and not has_tyres:  # They were meshes.
            (wheel,) = robot.findall(f"link[@name='{joint.findall('child')[0].get('link')}']")
            centre = wheel.findall("inertial/origin")[0].get("xyz")
            sphere = f'<geometry><sphere radius="{task["wheel_radius"]}"/></geometry>'
            wheel.append(
                ElementTree.fromstring(f'<collision><origin xyz="{centre}"/>{sphere}</collision>')
            )
    return ElementTree.tostring(robot, encoding="unicode")
