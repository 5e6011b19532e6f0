"""Finding what a robot file holds, and what its task still lacks, for `dann inspect`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from ..errors import DannError, DannWarning, InputError, NoGainError, prefix_errors
from ..law import Kind
from ..law.signals import BALANCER_STATES
from ..robot.checks import datasheet_lint
from ..robot.hardware import equipment
from ..robot.hardware.drives import Drive
from ..robot.hardware.equipment import Equipment
from ..robot.hardware.parameters import Parameter
from ..robot.hardware.sensors import Sensor
from ..robot.holding import from_task, scales
from ..robot.holding.held import HeldRobot
from ..robot.tree import Body, Tree
from ..robot.wheeled import finding, rolling
from ..robot.wheeled.balancer import Balancer, read_balancer
from ..robot.wheeled.lint import checked
from ..robot.wheeled.scales import default_period, max_speeds
from ..settings.task import Task
from ..systems.build import load
from .design import planning
from .design.preflight import require_trainable
from .final_check import explain
from .findings import BalancerFacts, Inspection, JointFacts, Linearization


def inspect(task: Task) -> Inspection:
    """Return the facts about the task's robot.

    A setting that is only missing or unworkable, such as the driven joints, is not raised. It is
    the `refusal`, and the rest is found all the same.

    Raises:
        InputError: if the robot's file is at fault, or the task names a joint that is not in it.
    """
    with prefix_errors(task.origin):
        task, description = from_task.read_robot(task)
        wheels = finding.find_wheels(task, description)
        if wheels:
            return _inspect_balancer(checked(read_balancer(task, description, wheels), task), task)

        tree = from_task.read_tree(task, description)
        driven_names = list(equipment.driven_joints(task, tree))

        # With every joint driven and no effort limit, any pose can be held. So whatever fails
        # here is the fault of the file.
        efforts = [f"{joint}/effort" for joint in tree.joints]
        fully_driven_task = replace(
            task, actuated=efforts, effort_limit=math.inf, drives=None, integral=None
        )
        fully_driven_robot = from_task.hold(fully_driven_task, tree)

    task_robot = None
    with suppress(InputError):
        task_robot = from_task.hold(task, tree)
    robot = task_robot or fully_driven_robot
    period = task.period or scales.default_period(robot)

    effort_limits = _stated_limits(tree, driven_names)
    cautions = list(robot.warnings)
    linearization = None
    if task_robot is not None:
        effort_limits.update(zip(robot.driven, robot.effort_limit.tolist(), strict=True))
        cautions += robot.drive_warnings
        A, B = robot.linearization
        efforts = [f"{tree.joints[index]}/effort" for index in robot.driven]
        linearization = Linearization(robot.states, efforts, period, A, B)

    parameters, refusal = _trial(task)
    return Inspection(
        name=tree.description.name,
        fixed_link=tree.root,
        joints=_joint_facts(robot, effort_limits, is_equipped=task_robot is not None),
        locked=tree.locked,
        growth_rate=robot.growth_rate,
        notes=robot.notes[1:] + _delay_notes(task),  # The first note only names the fixed link.
        warnings=[str(each) for each in cautions],
        refusal=refusal,
        linearization=linearization,
        plain_urdf=tree.description.pruned_urdf,
        parameters=parameters,
    )


def _inspect_balancer(balancer: Balancer, task: Task) -> Inspection:
    """Return the facts about a robot on two wheels."""
    chassis = balancer.chassis
    description = chassis.tree.description
    signs = [wheel.sign for wheel in chassis.wheels]
    max_speed, max_turn_rate = max_speeds(balancer).tolist()
    facts = BalancerFacts(
        wheels=chassis.joints,
        wheel_signs=signs,
        wheel_radius=chassis.radius,
        track=chassis.track,
        mass=chassis.mass,
        height=chassis.height,
        trim=chassis.trim,
        forward=chassis.forward.tolist(),
        imu=chassis.imu_link,
        imu_axes=chassis.imu.rotation.tolist(),
        max_speed=max_speed,
        max_turn_rate=max_turn_rate,
    )

    A, B = rolling.linearization(balancer)
    states = [signal.name for signal in BALANCER_STATES]
    efforts = [f"{joint}/effort" for joint in chassis.joints]
    period = task.period or default_period(balancer)
    parameters, refusal = _trial(task)
    return Inspection(
        name=description.name,
        fixed_link="",
        joints=[_wheel_facts(balancer, index) for index in range(2)],
        locked=chassis.tree.locked,
        growth_rate=rolling.growth_rate(balancer),
        notes=balancer.notes[1:] + _delay_notes(task),
        warnings=[str(each) for each in balancer.warnings],
        refusal=refusal,
        linearization=Linearization(states, efforts, period, A, B * signs),
        plain_urdf=description.solid_urdf,
        parameters=parameters,
        balancer=facts,
    )


def _wheel_facts(balancer: Balancer, index: int) -> JointFacts:
    """Return the facts of a wheel's joint, with the signs that the task states."""
    wheel = balancer.chassis.wheels[index]
    body = wheel.body
    as_stated = replace(
        balancer.equipment,
        drives=[replace(each, sign=each.sign * wheel.sign) for each in balancer.equipment.drives],
        sensors=[replace(each, sign=each.sign * wheel.sign) for each in balancer.equipment.sensors],
    )
    return JointFacts(
        name=body.joint.name,
        kind=body.joint.kind,
        unit=body.unit,
        effort_unit=body.effort_unit,
        mass=wheel.mass,
        stops=None,
        damping=body.joint.damping,
        pose=0.0,
        effort_limit=as_stated.drives[index].effort_limit,
        holding_effort=0.0,
        stated=_stated_values(body),
        equipment=_describe_equipment(as_stated, body, index),
    )


def _trial(task: Task) -> tuple[list[Parameter], DannError | None]:
    """Return the plant's parameters, if it can be built, and the error that would end an anneal."""
    parameters: list[Parameter] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DannWarning)
            task, system = load(replace(task, origin=""), {})
            parameters = list(system.plant_properties().parameters)
            require_trainable(task, system).properties.require_stabilizable()
            plan = planning.resolve(task, system, rehearse=False)
            explain.require_recoverable(plan)
            if task.period or task.delay:
                explain.require_small_signal_gain(plan)
    except (InputError, NoGainError) as error:
        return parameters, error
    return parameters, None


def _delay_notes(task: Task) -> list[str]:
    """Return the task's delay in ms, if it states one and its period."""
    if not (task.delay and task.period):
        return []
    return [f"the delay is {1000 * task.delay * task.period:g} ms, at {1 / task.period:.4g} Hz."]


def _stated_limits(tree: Tree, driven_names: Collection[str]) -> dict[int, float]:
    """Return the effort limit that the file gives each driven joint, by the joint's index."""
    limits = {}
    for index, body in enumerate(tree.bodies):
        if body.joint.name in driven_names:
            limits[index] = equipment.stated_limit(tree, body)
    return limits


def _joint_facts(
    robot: HeldRobot, effort_limits: Mapping[int, float], is_equipped: bool
) -> list[JointFacts]:
    """Return the facts of each moving joint. `effort_limits` has the index of each driven one.

    Unless `is_equipped`, the robot's equipment is not the task's, and is left out.
    """
    holding_efforts = robot.statics.holding_efforts(robot.pose)

    joints = []
    for index, body in enumerate(robot.tree.bodies):
        has_stop = any(math.isfinite(stop) for stop in body.stops)
        facts = JointFacts(
            name=body.joint.name,
            kind=body.joint.kind,
            unit=body.unit,
            effort_unit=body.effort_unit,
            mass=body.inertia.mass,
            stops=body.stops if has_stop else None,
            damping=body.joint.damping,
            pose=float(robot.pose[index]),
            effort_limit=effort_limits.get(index),
            holding_effort=float(holding_efforts[index]),
            stated=_stated_values(body),
            equipment=_describe_equipment(robot.equipment, body, index) if is_equipped else [],
        )
        joints.append(facts)
    return joints


def _stated_values(body: Body) -> dict[str, float]:
    """Return what the file says of a joint's friction, spring and motor, where it says anything."""
    stated = {"friction": body.joint.friction, "spring": body.joint.spring.stiffness}
    given = {name: value for name, value in stated.items() if value}
    return given | datasheet_lint.stated_motor(body)


def _describe_equipment(equipped: Equipment, body: Body, index: int) -> list[str]:
    """Return what a joint's datasheet values come to, so that a wrong unit shows."""
    unit = body.unit
    phrases = []

    drive = dict(equipped.pairs).get(index)
    if drive is not None and not equipped.is_ideal:
        phrase = (
            f"{drive.kind.value} drive, {drive.lowest:g} to {drive.highest:g} {drive.command.unit}"
        )
        if drive.kind is Kind.VOLTAGE:
            phrase += (
                f", {drive.strength:.3g} {body.effort_unit} per V, "
                f"top speed {drive.effort_limit / drive.damping:.3g} {unit}/s"
            )
        if drive.inertia:
            phrase += (
                f", its rotor adds {drive.inertia:.3g} {'kg' if body.is_prismatic else 'kg m²'}"
            )
        details = {"deadband": drive.command.unit, "lag": "s"}
        phrases.append(phrase + _describe_details(drive, details))

    sensor = equipped.sensors[index]
    if sensor.resolution or not sensor.has_velocity:
        reads = "position and velocity" if sensor.has_velocity else "position only"
        counts = f", in counts of {sensor.resolution:.3g} {unit}" if sensor.resolution else ""
        details = dict.fromkeys(("noise", "offset", "zero"), unit)
        phrases.append(f"sensor of {reads}{counts}{_describe_details(sensor, details)}")
    if equipped.friction[index]:
        phrases.append(f"friction of {equipped.friction[index]:g} {body.effort_unit}")
    if index in equipped.integrated:
        phrases.append("an integrator")
    return phrases


def _describe_details(device: Drive | Sensor, units: Mapping[str, str]) -> str:
    """Return those of these attributes that are not 0, and a reversed sign, each after a comma."""
    details = [
        f", {name} {getattr(device, name):.3g} {unit}"
        for name, unit in units.items()
        if getattr(device, name)
    ]
    return "".join(details) + (", reversed" if device.sign < 0 else "")
