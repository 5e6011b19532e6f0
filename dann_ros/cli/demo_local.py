"""`dann demo` without ROS 2: the controller and the plant run in this process."""

from __future__ import annotations

import time

from ..gain import Gain
from ..report.console import Console
from ..runtime.controller import Controller
from ..runtime.joint_states import Sample
from ..runtime.plant import Plant
from ..runtime.referee import Referee
from ..settings.task import Task


def balance(
    task: Task, plant: Plant, gain: Gain | None, duration: float | None, console: Console
) -> Referee:
    """Balance the plant in real time, and return the referee that watched it.

    With no `gain`, the task is annealed first. The run lasts `duration` seconds, or by default
    until the robot is caught or falls. Closing the plant's window also ends it.
    """
    console.say(
        "ROS 2 is not installed here, so the same controller and plant run in this one process."
    )
    if gain is None:
        from ..workflows.anneal import anneal

        gain = anneal(task, on_stage=console.stage)
        plant.adopt(gain)

    controller = Controller(plant.joints)
    controller.load(gain)
    referee = Referee(gain, duration, console)

    start_time = time.monotonic()
    while not referee.finished and plant.world.is_open:
        names, positions, velocities, _ = plant.joint_state()
        sample = Sample(names, positions, velocities, plant.time)
        referee.observe(sample, plant.time)

        command = controller.on_state(sample, plant.time)
        if command is not None:
            plant.command(command)
        plant.step()

        seconds_ahead = start_time + plant.time - time.monotonic()
        time.sleep(max(0.0, seconds_ahead))
    return referee
