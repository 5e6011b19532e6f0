"""The examples in docs/design.md do what that page says."""

import re

import numpy as np
import pytest
from support import ROOT

from dann_ros.law import NUMPY, Ports, Signal


def run_example(containing):
    """Run the page's Python block that has this text, as a module of `dann_ros.law`."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/design.md").read_text(), re.DOTALL)
    (block,) = [block for block in blocks if containing in block]
    names = {"__name__": "dann_ros.law.example", "__package__": "dann_ros.law"}
    exec(block, names)
    return names


def test_the_system_is_annealed_to_a_gain_that_overcomes_gravity():
    gain = run_example("class Pendulum")["gain"]

    angle_gain, rate_gain = gain.K[0]
    assert angle_gain > 9.81
    assert rate_gain > 0


def test_the_law_ramps_its_command_from_u0_to_the_limit():
    ports = Ports(
        readings=[Signal("x")],
        commands=[Signal("u")],
        period=0.1,
        wraps=np.array([False]),
        u0=np.array([0.5]),
        lowest=np.array([-3.0]),
        highest=np.array([3.0]),
    )
    law = run_example("class SlewLimited")["build"](ports, slew=10)
    readings = np.array([-100.0])
    memory = law.start(readings, NUMPY)

    commands = []
    for _ in range(4):
        command, memory = law.step(np.eye(1), memory, readings, np.zeros(1), NUMPY)
        commands.append(command[0])

    assert commands == pytest.approx([1.5, 2.5, 3.0, 3.0])
