"""`dann demo` without ROS 2: the controller and the plant run in this process."""

from __future__ import annotations

import time

from ..gain import Gain
from ..report.console import Console
from ..runtime.control.clock import Moment
from ..runtime.control.controller import Controller
from ..runtime.control.joint_states import Sample
from ..runtime.demo.monitor import Monitor, monitor_for
from ..runtime.demo.tour import Tour
from ..runtime.plants.held_plant import HeldPlant
from ..settings.task import Task


def balance(
    task: Task, plant: HeldPlant, gain: Gain | None, duration: float | None, console: Console
) -> Monitor | Tour:
    """Balance the plant in real time, and return the monitor that watched it.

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
    controller.swing_up = bool(task.swing_up)
    controller.load(gain)
    monitor = monitor_for(gain, duration, console)

    start_time = time.monotonic()
    while not monitor.finished and plant.world.is_open:
        names, positions, velocities, _ = plant.joint_state()
        sample = Sample(names, positions, velocities, plant.time)
        monitor.observe(sample, plant.time)
        if isinstance(monitor, Tour):
            _follow(monitor, plant, controller)

        command = controller.on_state(sample, plant.time)
        if command is not None:
            plant.command(command)
        plant.step()

        seconds_ahead = start_time + plant.time - time.monotonic()
        time.sleep(max(0.0, seconds_ahead))
    return monitor


def _follow(tour: Tour, plant: HeldPlant, controller: Controller) -> None:
    """Pass on the plant's IMU, and do what the tour asks for now."""
    imu = plant.imu()
    if imu is not None:
        tour.observe_imu(imu)
        controller.on_imu(imu, plant.time)
    speed, turn_rate = tour.speeds() or (0.0, 0.0)
    controller.steering.take_speeds(speed, turn_rate, Moment(plant.time, plant.time))
    if tour.pushes():
        plant.push({})
