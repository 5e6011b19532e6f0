"""Anneal a task, and balance its robot: the annealer, the controller and the PyBullet plant."""

from typing import Any

from dann_ros.runtime.bringup.launching import launch_description


def generate_launch_description() -> Any:
    return launch_description("anneal")
