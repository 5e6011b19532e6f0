"""Run a saved gain, with no training: the controller, and if asked the PyBullet plant."""

from typing import Any

from dann_ros.runtime.bringup.launching import launch_description


def generate_launch_description() -> Any:
    return launch_description("deploy")
