"""What `dann inspect` finds, as plain data."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ..errors import DannError
from ..numerics.arrays import Array
from ..robot.hardware.parameters import Parameter


@dataclass(frozen=True)
class JointFacts:
    """One moving joint, at the pose.

    Attributes:
        kind: its type in the URDF, such as "prismatic".
        unit: the unit of its position: "m" or "rad".
        effort_unit: the unit of its effort: "N" or "N m".
        mass: the mass of its link and of all that is welded to that link, in kg.
        stops: its lowest and highest position, or None if it has no stop.
        damping: its viscous damping, as effort per velocity.
        pose: its position at the equilibrium.
        effort_limit: its largest effort, which may be infinite, or None if it is not driven.
        holding_effort: the effort that holds it at the pose, against gravity and springs.
        stated: what the file says of its "friction", "spring", "gear" and "rotor_inertia".
        equipment: in words, the drive, the sensor and the friction that the task gives it.
    """

    name: str
    kind: str
    unit: str
    effort_unit: str
    mass: float
    stops: tuple[float, float] | None
    damping: float
    pose: float
    effort_limit: float | None
    holding_effort: float
    stated: dict[str, float]
    equipment: list[str]

    @property
    def driven(self) -> bool:
        """Whether the joint has an actuator."""
        return self.effort_limit is not None

    def to_dict(self) -> dict[str, Any]:
        """Return the joint as `dann inspect --json` prints it."""
        return {
            "name": self.name,
            "type": self.kind,
            "mass": self.mass,
            "stops": list(self.stops) if self.stops else None,
            "damping": self.damping,
            "pose": self.pose,
            "driven": self.driven,
            "effort_limit": self.effort_limit,
            "holding_effort": self.holding_effort,
            "unit": self.unit,
            "effort_unit": self.effort_unit,
            "stated": self.stated,
            "equipment": self.equipment,
        }


@dataclass(frozen=True, eq=False)
class Linearization:
    """The continuous-time model dx/dt = A x + B u, where x and u are deviations from the pose.

    Its inputs are the efforts at the driven joints, whatever their drives take.

    Attributes:
        period: the control period, in s.
        A: shaped (states, states).
        B: shaped (states, inputs).
    """

    states: list[str]
    inputs: list[str]
    period: float
    A: Array
    B: Array

    def to_dict(self) -> dict[str, Any]:
        """Return the model as the content of a file that `dann anneal` reads."""
        return {
            "states": self.states,
            "inputs": self.inputs,
            "continuous": True,
            "period": self.period,
            "A": self.A.tolist(),
            "B": self.B.tolist(),
        }


@dataclass(frozen=True)
class BalancerFacts:
    """A robot on two wheels, in SI units. `Chassis` explains most of these.

    Attributes:
        wheels: the left and the right joint.
        wheel_signs: for each, -1 if a positive turn rolls it backwards.
        imu_axes: the robot's forward, left and up at balance, in the IMU's frame.
    """

    wheels: list[str]
    wheel_signs: list[int]
    wheel_radius: float
    track: float
    mass: float
    height: float
    trim: float
    forward: list[float]
    imu: str
    imu_axes: list[list[float]]
    max_speed: float
    max_turn_rate: float


@dataclass(frozen=True, eq=False)
class Inspection:
    """What was found in a task's robot.

    Attributes:
        fixed_link: the link that is taken as fixed to the world.
        locked: the position of each locked joint, in m or rad.
        growth_rate: the largest real part of the open-loop eigenvalues, in 1/s.
        refusal: the error with which an anneal of the task would end at once, if any.
        linearization: None if the task cannot hold the robot at its pose. `to_do` then says why.
        plain_urdf: the part of the robot's XML that is read. It holds no macro and no path.
        parameters: none if the task cannot be built.
        balancer: if it is one. Its `fixed_link` is then empty.
    """

    name: str
    fixed_link: str
    joints: list[JointFacts]
    locked: dict[str, float]
    growth_rate: float
    notes: list[str]
    warnings: list[str]
    refusal: DannError | None
    linearization: Linearization | None
    plain_urdf: str
    parameters: list[Parameter]
    balancer: BalancerFacts | None = None

    @property
    def to_do(self) -> list[str]:
        """What must change in the task before it can be annealed."""
        return [] if self.refusal is None else [str(self.refusal.args[0])]

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as `dann inspect --json` prints them."""
        return {
            "name": self.name,
            "fixed_link": self.fixed_link,
            "joints": [joint.to_dict() for joint in self.joints],
            "parameters": [parameter.to_dict() for parameter in self.parameters],
            "locked": self.locked,
            "growth_rate": self.growth_rate,
            "notes": self.notes,
            "warnings": self.warnings,
            "to_do": self.to_do,
            "linearization": self.linearization.to_dict() if self.linearization else None,
        } | ({"balancer": asdict(self.balancer)} if self.balancer else {})
