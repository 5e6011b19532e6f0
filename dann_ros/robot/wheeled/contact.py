"""Balancers in PyBullet, with a free base and real contact: they can slip, lift a wheel and fall.

A tyre is a sphere, which touches the ground at one point and rolls exactly. Arrays have one row for
each robot, and a wheel's positive direction is forwards.

PyBullet has no rotor inertia. A rotor's energy is ½ J (ω_wheel - ω_body)², so J is added to both
the wheel and the body. The cross term is two torques, from the last step's accelerations.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ...law import Kind
from ...numerics.arrays import Array, decayed
from ..bullet.world import Client, pybullet
from ..bullet.world_urdf import add_inertial, principal_inertia
from ..geometry import Transform, rotation_about, to_rpy
from ..hardware.parameters import Coefficients
from ..urdf.shapes import Shape
from ..urdf.writing import add_origin, add_shape
from .balancer import Balancer, has_speed_gain
from .rolling import upright_matrices

SPACING = 200.0
"""The robots of one world stand this far apart, in m."""

UNLIMITED = 1e6
"""Stands for an infinite effort, in N m."""

_WHEELS = [0, 1]
_BASE = -1
_X, _Y, _Z = np.eye(3)


class Bodies(NamedTuple):
    """Where the robots are and how they move, in the world's frame.

    Attributes:
        rotations: of each body's frame, shaped (robots, 3, 3).
        places, velocities: of the middle of the axle.
        spins: the body's angular velocity.
        angles, rates: of the wheels against the body.
    """

    rotations: Array
    places: Array
    velocities: Array
    spins: Array
    angles: Array
    rates: Array


class Ground(Client):
    """Copies of a balancer on one plane, which rises along x by `slope` rad.

    Attributes:
        robots: PyBullet's id for each copy.
        normal: the plane's.
        efforts: what each wheel's drive gave in the last step, in N m; NaN where it prescribes
            the motion.
    """

    def __init__(self, balancer: Balancer, slope: float = 0.0, window: bool = False) -> None:
        super().__init__(window)
        self.balancer = balancer
        self.robots: list[int] = []
        self._slope = slope
        self.normal = rotation_about(_Y, -slope) @ _Z
        self._drives = balancer.equipment.drives
        W = balancer.chassis.wheel_rates
        self._mobility = W @ np.linalg.solve(upright_matrices(balancer)[0], W.T)

        body = balancer.chassis.body
        rotors = balancer.equipment.rotors.sum()
        _, self._axes = principal_inertia(body.tensor + rotors * np.outer(_Y, _Y))
        self._centres: dict[int, Array] = {}
        self._has_window = window

        self.call("setGravity", 0, 0, -balancer.gravity)
        plane = self.call("createCollisionShape", pybullet.GEOM_PLANE)
        tilt = pybullet.getQuaternionFromEuler([0, -slope, 0])
        ground = self.call("createMultiBody", 0, plane, baseOrientation=tilt)
        self.call("changeDynamics", ground, _BASE, lateralFriction=balancer.ground_friction)

    def become(self, numbers: Coefficients) -> None:
        """Take these as the coefficients of its robots. Their inertias change only at a `reset`."""
        self._numbers = numbers
        self._rotors = numbers.rotor[:, :2]

    def reset(self, states: Array) -> None:
        """Put one robot in each state, rolling. PyBullet must load one anew for another centre."""
        centres = self._numbers.inertias.centre[:, 2]
        is_same = [
            (self._centres[robot] == at).all()
            for robot, at in zip(self.robots, centres, strict=False)
        ]
        while len(self.robots) > [*is_same, False].index(False):
            self.call("removeBody", self.robots.pop())
        texts: dict[bytes, str] = {}
        for centre in centres[len(self.robots) :]:
            if centre.tobytes() not in texts:
                inertial = Transform(self._axes, centre)
                texts[centre.tobytes()] = _to_urdf(self.balancer, inertial, self._has_window)
            self.robots.append(self.load(texts[centre.tobytes()], is_fixed=False))
            self._centres[self.robots[-1]] = centre

        chassis = self.balancer.chassis
        for index, (robot, state) in enumerate(zip(self.robots, states, strict=True)):
            self._give_inertias(robot, index)
            distance, pitch, heading, speed, pitch_rate, turn_rate = state.tolist()
            facing = rotation_about(_Y, -self._slope) @ rotation_about(_Z, heading)
            forward, left, up = facing.T
            rotation = rotation_about(left, pitch + math.asin(forward[2])) @ facing
            place = Transform(rotation, SPACING * index * _Y + chassis.radius * up)
            self.place(robot, place, speed * forward, pitch_rate * left + turn_rate * up)

            angles = chassis.wheel_rates @ [distance, pitch, heading]
            rates = chassis.wheel_rates @ state[3:]
            for wheel in _WHEELS:
                self.call("resetJointState", robot, wheel, angles[wheel], rates[wheel])
        self.efforts = np.zeros((len(states), 2))
        self._cross_terms = np.zeros((len(states), 3))
        self._loads = np.zeros((len(states), 2))

    def place(self, robot: int, pose: Transform, velocity: Array, spin: Array) -> None:
        """Give a robot's frame this pose, velocity and angular velocity. Its wheels turn on."""
        centre = pose @ Transform(self._axes, self._centres[robot])
        orientation = pybullet.getQuaternionFromEuler(to_rpy(centre.rotation))
        self.call("resetBasePositionAndOrientation", robot, centre.translation, orientation)
        arm = centre.translation - pose.translation
        self.call("resetBaseVelocity", robot, velocity + np.cross(spin, arm), spin)

    def push(self, kicks: Array) -> None:
        """Add to each robot's speed, pitch rate and turn rate, with its wheels rolling along."""
        now = self.bodies()
        for index, (robot, kick) in enumerate(zip(self.robots, kicks, strict=True)):
            left = now.rotations[index, :, 1]
            velocity = now.velocities[index] + kick[0] * np.cross(left, self.normal)
            spin = now.spins[index] + kick[1] * left + kick[2] * self.normal
            self.place(robot, Transform(now.rotations[index], now.places[index]), velocity, spin)
            rates = now.rates[index] + self.balancer.chassis.wheel_rates @ kick
            for wheel in _WHEELS:
                self.call("resetJointState", robot, wheel, now.angles[index, wheel], rates[wheel])

    def keep(self, is_kept: Array) -> None:
        """Remove the robots that are not marked."""
        for robot in np.array(self.robots)[~is_kept].tolist():
            self.call("removeBody", robot)
        self.robots = np.array(self.robots)[is_kept].tolist()
        self._cross_terms = self._cross_terms[is_kept]
        self._loads = self._loads[is_kept]

    def bodies(self) -> Bodies:
        """Return where the robots are now."""
        client = self.client
        rows = []
        for robot in self.robots:
            centre, orientation = pybullet.getBasePositionAndOrientation(robot, client)
            velocity, spin = pybullet.getBaseVelocity(robot, client)
            left, right = pybullet.getJointStates(robot, _WHEELS, client)
            matrix = pybullet.getMatrixFromQuaternion(orientation)
            rows.append((*matrix, *centre, *velocity, *spin, left[0], right[0], left[1], right[1]))

        table = np.array(rows)
        rotations = table[:, :9].reshape(-1, 3, 3) @ self._axes.T
        arms = (rotations @ self._numbers.inertias.centre[:, 2, :, None])[..., 0]
        spins = table[:, 15:18]
        velocities = table[:, 12:15] - cross(spins, arms)
        places = table[:, 9:12] - arms
        return Bodies(rotations, places, velocities, spins, table[:, 18:20], table[:, 20:])

    def step(self, commands: Array, period: float, substeps: int) -> None:
        """Hold the commands for one period."""
        dt = period / substeps
        self.call("setTimeStep", dt)

        equipment = self.balancer.equipment
        numbers = self._numbers
        deadband = numbers.deadband[:, :2]
        net = numbers.gain[:, :2] * (commands - np.clip(commands, -deadband, deadband))
        friction = numbers.friction[:, :2]
        back_emf = numbers.drive_damping[:, :2]
        damping = numbers.damping[:, :2] + back_emf
        torques = net * numbers.strength[:, :2]
        prescribes_motion = self._drives[0].prescribes_motion
        resists = bool(friction.any() or damping.any())
        limits = np.minimum(equipment.by_joint("effort_limit")[:2], UNLIMITED)

        self.efforts = np.full(torques.shape, np.nan) if prescribes_motion else torques
        for _ in range(substeps):
            if has_speed_gain(self.balancer):
                self._step_servos(torques, back_emf, damping - back_emf, friction, limits, dt)
                continue
            if prescribes_motion:
                rates = self._next_rates(net, self._rates(), dt)
                self._run_motors(rates, np.broadcast_to(limits, rates.shape))
            else:
                self._apply_torques(torques)
            if resists and not prescribes_motion:
                # A motor that aims at rest with this much effort brakes, and never overshoots.
                rates = self._rates()
                self._run_motors(np.zeros(rates.shape), friction + damping * np.abs(rates))
                self.efforts = torques - back_emf * rates

            self._advance(dt)

    def _step_servos(
        self,
        torques: Array,
        gains: Array,
        damping: Array,
        friction: Array,
        limits: Array,
        dt: float,
    ) -> None:
        """Take one step under the efforts `torques - gains * rates`, which are too stiff to apply.

        PyBullet's motors aim at the rates of an implicit step of the rolling robot, with the
        mobility G and the last step's load. The real contact then decides what effort that takes.

            (I + dt G D) Δv = dt G (τ - D v) + load
        """
        rates = self._rates()
        is_linear = np.abs(torques - gains * rates) < limits
        resistance = is_linear * gains + damping
        efforts = np.clip(torques - gains * rates, -limits, limits) - damping * rates

        response = dt * self._mobility
        matrices = np.eye(2) + response * resistance[:, None, :]
        mobility = np.linalg.solve(matrices, np.broadcast_to(response, matrices.shape))
        targets = (
            rates + np.linalg.solve(matrices, (efforts @ response + self._loads)[..., None])[..., 0]
        )
        stopping = np.linalg.solve(mobility, targets[..., None])[..., 0]
        targets -= (mobility @ np.clip(stopping, -friction, friction)[..., None])[..., 0]

        self._run_motors(targets, limits + friction + damping * np.abs(rates))
        self._advance(dt)
        states = [pybullet.getJointStates(robot, _WHEELS, self.client) for robot in self.robots]
        next_rates, net = np.array([[(each[1], each[3]) for each in pair] for pair in states]).T
        self._loads = next_rates.T - rates - net.T @ response
        self.efforts = np.clip(torques - gains * next_rates.T, -limits, limits)

    def _advance(self, dt: float) -> None:
        """Take one of PyBullet's steps."""
        if self._rotors.any():
            self._step_with_rotors(dt)
        else:
            pybullet.stepSimulation(self.client)

    def _rates(self) -> Array:
        """Return the wheels' rates against the body."""
        states = [pybullet.getJointStates(robot, _WHEELS, self.client) for robot in self.robots]
        return np.array([(left[1], right[1]) for left, right in states])

    def _next_rates(self, commands: Array, rates: Array, dt: float) -> Array:
        """Return the rates that a velocity or an acceleration drive aims at after one step."""
        if self._drives[0].kind is Kind.ACCELERATION:
            return np.asarray(rates + dt * commands)
        response = 1 - decayed(dt, self._numbers.lag[:, :2])
        largest = dt * np.array([drive.acceleration_limit for drive in self._drives])
        return np.asarray(rates + np.clip(response * (commands - rates), -largest, largest))

    def _apply_torques(self, torques: Array) -> None:
        """Apply torques between the wheels and the body, for one step."""
        for robot, forces in zip(self.robots, torques.tolist(), strict=True):
            pybullet.setJointMotorControlArray(
                robot, _WHEELS, pybullet.TORQUE_CONTROL, forces=forces, physicsClientId=self.client
            )

    def _run_motors(self, rates: Array, efforts: Array) -> None:
        """Have PyBullet's solver reach these rates, with at most these efforts."""
        for robot, targets, forces in zip(
            self.robots, rates.tolist(), efforts.tolist(), strict=True
        ):
            pybullet.setJointMotorControlArray(
                robot,
                _WHEELS,
                pybullet.VELOCITY_CONTROL,
                targetVelocities=targets,
                forces=forces,
                physicsClientId=self.client,
            )

    def _step_with_rotors(self, dt: float) -> None:
        """Take one step under the rotors' cross terms, and find those for the next."""
        client = self.client
        before = self.bodies()
        axles = before.rotations[:, :, 1]
        torques = (self._cross_terms[:, :, None] * axles[:, None, :]).tolist()
        for robot, by_link in zip(self.robots, torques, strict=True):
            for link, torque in zip([*_WHEELS, _BASE], by_link, strict=True):
                pybullet.applyExternalTorque(robot, link, torque, pybullet.WORLD_FRAME, client)
        pybullet.stepSimulation(client)

        spins = np.array([pybullet.getBaseVelocity(robot, client)[1] for robot in self.robots])
        of_body = ((spins - before.spins) * axles).sum(axis=1, keepdims=True) / dt
        of_wheels = of_body + (self._rates() - before.rates) / dt
        on_body = (of_wheels * self._rotors).sum(axis=1, keepdims=True)
        self._cross_terms = np.hstack([self._rotors * of_body, on_body])

    def _give_inertias(self, robot: int, row: int) -> None:
        """Give a robot its build's masses and inertias, and none of PyBullet's resistance."""
        chassis = self.balancer.chassis
        masses, _, sizes = (part[row] for part in self._numbers.inertias)
        rotors = self._rotors[row]

        def change(link: int, mass: float, moments: Array, **options: Any) -> None:
            """Set one link's mass and principal moments."""
            options |= {"mass": mass, "localInertiaDiagonal": moments.tolist()}
            self.call("changeDynamics", robot, link, **options)

        for link, wheel in enumerate(chassis.wheels):
            moments = sizes[link] * np.diag(wheel.inertia.shape) + rotors[link] * _Y
            change(link, masses[link], moments, lateralFriction=1.0)

        tensor = sizes[2] * chassis.body.shape + rotors.sum() * np.outer(_Y, _Y)
        moments = np.maximum(np.diag(self._axes.T @ tensor @ self._axes), 1e-9 * chassis.body.mass)
        change(_BASE, masses[2], moments)
        self.remove_default_resistance(robot, _WHEELS)


def cross(first: Array, second: Array) -> Array:
    """Return the cross product of each pair of rows. `np.cross` takes many times as long."""
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.asarray(first[:, ahead] * second[:, behind] - first[:, behind] * second[:, ahead])


def _to_urdf(balancer: Balancer, inertial: Transform, visuals: bool) -> str:
    """Return the balancer as a URDF in its own frame. Masses and moments are placeholders."""
    chassis = balancer.chassis
    tree = chassis.tree
    shown = tree.display_shapes() if visuals else [[], [], []]
    robot = Element("robot", name="robot")

    body = SubElement(robot, "link", name="body")
    add_inertial(body, inertial)
    for number, shape in enumerate(chassis.placed(shown[0])):
        add_shape(body, "visual", shape, f"body_{number}")
    # A body that has no solid shape gets a small one, to lie on.
    head = Shape(
        "sphere", Transform(translation=1.5 * chassis.body.centre), np.full(3, chassis.radius / 2)
    )
    for shape in chassis.placed(chassis.solids) or [head]:
        add_shape(body, "collision", shape)

    for index, (wheel, side) in enumerate(zip(chassis.wheels, (0.5, -0.5), strict=True)):
        hub = side * chassis.track * _Y
        link = SubElement(robot, "link", name=str(index))
        add_inertial(link, Transform(translation=wheel.side * _Y - hub))
        add_shape(link, "collision", Shape("sphere", Transform(), np.full(3, 2 * chassis.radius)))
        for number, shape in enumerate(shown[1 + tree.bodies.index(wheel.body)]):
            origin = Transform(translation=-hub) @ chassis.root @ wheel.body.origin @ shape.origin
            placed = Shape(shape.kind, origin, shape.size, shape.colour, shape.mesh)
            add_shape(link, "visual", placed, f"{index}_{number}")

        joint = SubElement(robot, "joint", name=str(index), type="continuous")
        SubElement(joint, "parent", link="body")
        SubElement(joint, "child", link=str(index))
        add_origin(joint, Transform(translation=hub))
        SubElement(joint, "axis", xyz="0 1 0")

    indent(robot)  # PyBullet reads lines of at most 8,192 characters.
    return tostring(robot, encoding="unicode")
