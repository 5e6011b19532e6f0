"""`dann inspect`: what a robot file holds, a task file to start from, and the linearization."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, NoGainError, blame, one_line
from ..robot import held, scales
from ..settings import documents
from ..settings.declarations import SETTINGS
from ..settings.task import Task, is_xml
from .console import table

_OFFERED = (
    "period",
    "effort_limit",
    "delay",
    "q",
    "r",
    "radius",
    "start",
    "spread",
    "widen",
    "lock",
    "seed",
)


def inspect(task: Task) -> dict[str, Any]:
    """Describe the task's robot. What is only not yet set, such as the driven joints, is listed under `to_do`."""
    with blame(task.origin):
        tree = held.read_tree(task)
        drives = tree.description.drives
        driven = (
            [name for name in drives.efforts if name not in tree.locked]
            if task.actuated is None
            else task.actuated
        )
        with blame("actuated"):
            for name in driven:
                tree.index(name)
        # With every joint driven and no limit, any pose can be held, so what fails here is the file's own fault.
        robot = held.hold(replace(task, actuated=tree.joints, effort_limit=math.inf), tree)
    to_do, ready = [], False
    try:
        robot = held.hold(task, tree)
        ready = True
        scales.require_reachable(
            robot, scales.natural_scales(robot), task.period or scales.period(robot)
        )
    except (InputError, NoGainError) as error:
        to_do.append(str(error.args[0]))
    limits = dict(zip(robot.driven, robot.effort_limit.tolist(), strict=True)) if ready else {}
    A, B = robot.linearization
    period = task.period or scales.period(robot)
    return {
        "name": tree.description.name,
        "fixed_link": tree.root,
        "joints": [
            {
                "name": body.joint.name,
                "type": body.joint.kind,
                "mass": body.inertia.mass,
                "stops": list(body.stops) if any(map(math.isfinite, body.stops)) else None,
                "damping": body.joint.damping,
                "pose": float(robot.pose[index]),
                "driven": body.joint.name in driven,
                "effort_limit": limits.get(index, held.stated_limit(tree, body))
                if body.joint.name in driven
                else None,
                "holding_effort": float(robot.statics.weight(robot.pose)[index]),
            }
            for index, body in enumerate(tree.bodies)
        ],
        "locked": tree.locked,
        "growth_rate": robot.growth_rate,
        "notes": robot.notes[1:],
        "warnings": robot.warnings + (robot.drive_warnings if ready else []),
        "to_do": to_do,
        "linearization": {
            "states": robot.states,
            "inputs": robot.inputs,
            "continuous": True,
            "period": period,
            "A": A,
            "B": B,
        }
        if ready
        else None,
    }


def describe(found: Mapping[str, Any]) -> str:
    """Put what `inspect` found in words."""
    rows = [["joint", "type", "moves (kg)", "stops", "damping", "pose", "driven"]]
    for joint in found["joints"]:
        limit = joint["effort_limit"]
        rows.append(
            [
                joint["name"],
                joint["type"],
                f"{joint['mass']:.4g}",
                "{:g} to {:g}".format(*joint["stops"]) if joint["stops"] else "none",
                f"{joint['damping']:g}",
                f"{joint['pose']:.6g}",
                "no"
                if limit is None
                else f"yes, up to {limit:g}"
                if math.isfinite(limit)
                else "yes, with no limit",
            ]
        )
    growth = max(found["growth_rate"], 0.0)
    doubling = (
        f"an error doubles in {math.log(2) / growth:.2g} s"
        if growth > 1e-3
        else "nothing falls from this pose"
    )
    lines = [
        *([f"Locked: {', '.join(found['locked'])}."] if found["locked"] else []),
        f"Open-loop growth rate: {growth:.4f} /s ({doubling}).",
        *(
            f"{label}: {text}"
            for label, key in (("note", "notes"), ("warning", "warnings"), ("to do", "to_do"))
            for text in found[key]
        ),
    ]
    heading = one_line(
        f'{found["name"]}: the link "{found["fixed_link"]}" is taken as fixed to the world.'
    )
    return "\n\n".join([heading, table(rows), "\n".join(map(one_line, lines))])


def task_text(task: Task, found: Mapping[str, Any], path: Path) -> str:
    """Return a commented task file for saving at `path`. Values pass through YAML, so any name is safe."""
    source = task.urdf or ""
    given = {key: value for key, value in task.to_dict().items() if value != SETTINGS[key].default}
    given["urdf"] = (
        os.path.relpath(source, path.absolute().parent)
        if not is_xml(source) and os.path.exists(source)
        else source
    )
    if (
        not task.runs_xacro
    ):  # A task file may run xacro, so it gets only the part that we read, which holds none.
        given["urdf"] = held.read_tree(task).description.essence
    driven = [joint["name"] for joint in found["joints"] if joint["driven"]]
    # Naming them would confirm a reading that is in doubt, and end the warning about it.
    if task.actuated is not None or not len(driven) == len(found["joints"]) > 1:
        given["actuated"] = driven
    given["pose"] = (task.pose or {}) | {joint["name"]: joint["pose"] for joint in found["joints"]}
    lines = [
        "# A dann_ros task. Uncomment a line to choose its value; `dann settings` lists every key."
    ]
    for name in dict.fromkeys(("urdf", "actuated", "pose", *given, *_OFFERED)):
        joints = (
            f" The joints are: {', '.join(joint['name'] for joint in found['joints'])}."
            if name == "actuated"
            else ""
        )
        lines += [
            "",
            *textwrap.wrap(
                one_line(SETTINGS[name].summary + joints),
                118,
                initial_indent="# ",
                subsequent_indent="# ",
            ),
        ]
        lines.append(
            f"{name}: {documents.to_yaml(given[name], flow=True)}"
            if name in given
            else f"# {name}: {SETTINGS[name].shown_default}"
        )
    return "\n".join(lines) + "\n"
