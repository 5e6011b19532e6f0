"""The text of `dann inspect`: its findings in words, and a task file to start from."""

from __future__ import annotations

import math
import os
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import one_line
from ..robot.hardware.parameters import Parameter
from ..settings import datasheets, documents
from ..settings.declarations import SETTINGS, WHEEL_SETTINGS
from ..settings.task import Task, is_xml
from ..workflows.findings import BalancerFacts, Inspection, JointFacts
from .console import table

_JOINT_COLUMNS = ["joint", "type", "moves (kg)", "stops", "damping", "pose", "driven"]

_ROUNDING = 1e-15
"""A parameter below this is what a change of frame has left of a 0."""

_NEGLIGIBLE_GROWTH_RATE = 1e-3
"""The open-loop growth rate, in 1/s, up to which nothing is said to fall."""

_TASK_HEADING = (
    "# A dann_ros task. Uncomment a line to choose its value; `dann settings` lists every key."
)
_COMMENT_WIDTH = 118

_LEADING_SETTINGS = ("urdf", "actuated", "pose")
"""The settings with which a task file begins."""

_SUGGESTED_SETTINGS = (
    "period",
    "effort_limit",
    "delay",
    "drives",
    "sensors",
    "friction",
    "integral",
    "swing_up",
    "q",
    "r",
    "radius",
    "start",
    "spread",
    "widen",
    "lock",
    "seed",
)
"""The settings that a task file shows even if they have no value, as lines to uncomment."""


def describe(inspection: Inspection) -> str:
    """Return the findings for a terminal: a heading, a table of the joints, and remarks."""
    heading = one_line(
        f'{inspection.name}: the link "{inspection.fixed_link}" is taken as fixed to the world.'
    )

    if inspection.balancer is not None:
        heading = one_line(f"{inspection.name}: it balances on two wheels.")
        heading += "\n\n" + table(_balancer_rows(inspection.balancer))

    joint_rows = [_joint_row(joint) for joint in inspection.joints]
    joint_table = table([_JOINT_COLUMNS, *joint_rows])

    remarks = []
    if inspection.locked:
        remarks.append(f"Locked: {', '.join(inspection.locked)}.")
    for joint in inspection.joints:
        if joint.equipment:
            remarks.append(f"{joint.name}: {'; '.join(joint.equipment)}.")
        if joint.stated:
            stated = ", ".join(f"{name} {value:g}" for name, value in joint.stated.items())
            remarks.append(f"{joint.name}: the file states {stated}.")
    remarks.append(_describe_growth(inspection.growth_rate))
    remarks += [f"note: {text}" for text in inspection.notes]
    remarks += [f"warning: {text}" for text in inspection.warnings]
    remarks += [f"to do: {text}" for text in inspection.to_do]
    remark_lines = "\n".join(one_line(remark) for remark in remarks)

    parts = [heading, joint_table, _parameter_table(inspection.parameters), remark_lines]
    return "\n\n".join(part for part in parts if part)


def _parameter_table(parameters: list[Parameter]) -> str:
    """Return a table of the parameters. Those that are 0, and are not varied, are left out."""
    rows = [
        [
            each.name,
            f"{each.value:.4g} {each.unit}".strip(),
            f"{each.low:.3g} to {each.high:.3g}" if each.low < each.high else "fixed",
            each.source.value,
        ]
        for each in parameters
        if max(abs(each.low), abs(each.high)) > _ROUNDING
    ]
    return table([["parameter", "value", "trained over", "source"], *rows]) if rows else ""


def _balancer_rows(facts: BalancerFacts) -> list[list[str]]:
    """Return a table of how a robot on two wheels was read."""
    rolls = {1: "forwards", -1: "backwards"}
    wheels = [
        [f"{side} wheel", f"{joint}; a positive turn rolls it {rolls[sign]}"]
        for side, joint, sign in zip(
            ("left", "right"), facts.wheels, facts.wheel_signs, strict=True
        )
    ]
    forward, _, up = map(_direction, facts.imu_axes)
    return [
        *wheels,
        ["wheel radius", f"{facts.wheel_radius:.4g} m"],
        ["track", f"{facts.track:.4g} m"],
        ["mass", f"{facts.mass:.4g} kg"],
        ["height", f"{facts.height:.4g} m, of the body's centre of mass above the axle"],
        ["forward", f"{_direction(facts.forward)} of the root link"],
        ["trim", f"{round(math.degrees(facts.trim), 2) + 0:g} degrees forwards, where it balances"],
        ["IMU", f"on {facts.imu}, with its {forward} forwards and its {up} up"],
        ["top speeds", f"{facts.max_speed:.2g} m/s and {facts.max_turn_rate:.2g} rad/s"],
    ]


def _direction(vector: list[float]) -> str:
    """Return a unit vector as the axis that it is near, such as "-y", or else as its numbers."""
    axis = int(np.argmax(np.abs(vector)))
    if abs(vector[axis]) > 0.98:
        return f"{'+' if vector[axis] > 0 else '-'}{'xyz'[axis]}"
    return f"({', '.join(f'{entry:.2f}' for entry in vector)})"


def _joint_row(joint: JointFacts) -> list[str]:
    """Return a joint's cells under `_JOINT_COLUMNS`, with the figures in the joint's own units."""
    if joint.stops is None:
        stops = "none"
    else:
        lower, upper = joint.stops
        stops = f"{lower:g} to {upper:g} {joint.unit}"

    if joint.effort_limit is None:
        driven = "no"
    elif math.isfinite(joint.effort_limit):
        driven = f"yes, up to {joint.effort_limit:g} {joint.effort_unit}"
    else:
        driven = "yes, with no limit"

    mass = f"{joint.mass:.4g}"
    damping = f"{joint.damping:g} {joint.effort_unit} s/{joint.unit}"
    pose = f"{joint.pose:.6g} {joint.unit}"
    return [joint.name, joint.kind, mass, stops, damping, pose, driven]


def _describe_growth(growth_rate: float) -> str:
    """Return a sentence with the open-loop growth rate λ, and the doubling time ln 2 / λ."""
    growth_rate = max(growth_rate, 0.0)
    if growth_rate > _NEGLIGIBLE_GROWTH_RATE:
        doubling_time = math.log(2) / growth_rate
        meaning = f"an error doubles in {doubling_time:.2g} s"
    else:
        meaning = "nothing falls from this pose"
    return f"Open-loop growth rate: {growth_rate:.4f} /s ({meaning})."


def task_text(task: Task, inspection: Inspection, path: Path) -> str:
    """Return a commented task file that is to be saved at `path`.

    Its values are written as YAML, so a joint may have any name.
    """
    chosen = _chosen_settings(task, inspection, path)
    names_in_order = dict.fromkeys([*_LEADING_SETTINGS, *chosen, *_SUGGESTED_SETTINGS])
    if inspection.balancer is not None:
        names_in_order |= dict.fromkeys(WHEEL_SETTINGS)
        del names_in_order["integral"], names_in_order["swing_up"]

    offers = _offers(inspection)

    lines = [_TASK_HEADING]
    for name in names_in_order:
        lines.append("")
        lines += _comment_lines(name, inspection)
        if name in chosen:
            lines.append(f"{name}: {documents.to_yaml(chosen[name], flow=True)}")
        elif name in offers:
            lines.append(f"# {name}: {documents.to_yaml(offers[name], flow=True)}")
        else:
            lines.append(f"# {name}: {SETTINGS[name].shown_default}")
    return "\n".join(lines) + "\n"


def _offers(inspection: Inspection) -> dict[str, Any]:
    """Return values to uncomment for the robot's equipment: the file's own, where it has any.

    As they stand they claim nothing else, so that a line is safe to uncomment before it is filled.
    """
    joints = inspection.joints
    driven = [joint for joint in joints if joint.driven]
    offers: dict[str, Any] = {
        "drives": {joint.name: {} for joint in driven},
        "sensors": {
            joint.name: {"resolution": 0, "offset": 0, "zero": 0, "sign": 1} for joint in joints
        },
        "friction": {joint.name: joint.stated.get("friction", 0) for joint in joints},
        "integral": [joint.name for joint in driven],
    }
    if inspection.balancer is not None:
        offers["sensors"] = {joint.name: {"resolution": 0, "sign": 1} for joint in joints}
        noises = dict.fromkeys(("gyro_noise", "gyro_bias", "accelerometer_noise"), 0)
        offers["sensors"] |= {"imu": {"orientation": True, **noises}}
    return {name: value for name, value in offers.items() if value}


def _chosen_settings(task: Task, inspection: Inspection, path: Path) -> dict[str, Any]:
    """Return the settings that get a value in the task file at `path`."""
    chosen = {}
    for name, value in task.to_dict().items():
        if value != SETTINGS[name].default:
            chosen[name] = value

    chosen["urdf"] = _urdf_setting(task, inspection, path)

    # A file that drives all of several joints may not mean to. Naming them would confirm that
    # reading, and end the warning about it.
    driven_names = [joint.name for joint in inspection.joints if joint.driven]
    drives_all = len(driven_names) == len(inspection.joints)
    is_in_doubt = task.actuated is None and drives_all and len(driven_names) > 1
    if task.actuated is None and not is_in_doubt:
        chosen["actuated"] = driven_names

    equilibrium = {joint.name: joint.pose for joint in inspection.joints}
    chosen["pose"] = (task.pose or {}) | equilibrium
    return chosen


def _urdf_setting(task: Task, inspection: Inspection, path: Path) -> str:
    """Return the value of `urdf` for the task file at `path`: a path from there, or the XML."""
    if not task.allows_xacro:
        # This robot is not trusted to run xacro, but a task file is. So the file gets only the
        # plain URDF, which holds no macro.
        return inspection.plain_urdf

    source = task.urdf or ""
    if not is_xml(source) and os.path.exists(source):
        return os.path.relpath(source, path.absolute().parent)
    return source


def _comment_lines(name: str, inspection: Inspection) -> list[str]:
    """Return the comment that explains a setting in a task file."""
    comment = SETTINGS[name].summary
    if name == "drives":
        comment += f" The keys are: {', '.join(datasheets.DRIVE_KEYS)}."
    if name == "sensors":
        comment += f" The keys are: {', '.join(datasheets.SENSOR_KEYS)}."
    if name == "actuated":
        joint_names = ", ".join(joint.name for joint in inspection.joints)
        comment += f" The joints are: {joint_names}."

    return textwrap.wrap(
        one_line(comment), _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# "
    )
