"""Robots and helpers that several tests use. A stock ROS machine can import this."""

import importlib.util
import os
import platform
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
CARTPOLE = ROOT / "urdf" / "cartpole.urdf"
XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="cartpole">'
DANN = [sys.executable, "-m", "dann_ros"]

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public robots and systems are absent"
)


def require(available, what):
    """Skip for want of something, except in our CI on x86_64 Linux, where everything can be installed."""
    in_our_ci = os.environ.get("CI") and os.environ.get("DANN_WHOLE_SUITE")
    if not available and in_our_ci and (sys.platform, platform.machine()) == ("linux", "x86_64"):
        pytest.fail(f"{what} is missing, and CI must not skip this test")
    if not available:
        pytest.skip(f"{what} is missing")


def until(condition, what, seconds=60, each=None):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        if each:
            each()
        time.sleep(0.01)
    return result


def has_ros():
    return all(
        map(importlib.util.find_spec, ("rclpy", "sensor_msgs", "std_srvs", "diagnostic_msgs"))
    )


def require_program(name):
    require(shutil.which(name), name)
    return shutil.which(name)


def weights(gain):
    return (np.diag(list(gain.task[key].values())) for key in "qr")


def words(values):
    return " ".join(repr(float(value)) for value in values)


def random_tree(seed, joints=6, full_inertia=False):
    """A URDF with every kind of joint, branches, and rotated joint and inertial frames."""
    rng = np.random.default_rng(seed)
    kinds = [
        "revolute",
        "prismatic",
        "fixed",
        "continuous",
        *rng.choice(["revolute", "prismatic", "fixed"], joints),
    ]
    parts, moving = ['<link name="world"/>'], []

    def origin():
        return f'<origin xyz="{words(rng.uniform(-0.4, 0.4, 3))}" rpy="{words(rng.uniform(-3, 3, 3))}"/>'

    for i, kind in enumerate(rng.permutation(kinds[:joints])):
        a, b, c = rng.uniform(0.01, 0.1, 3).tolist()
        off = rng.uniform(-0.004, 0.004, 3).tolist() if full_inertia else [0, 0, 0]
        inertia = f'ixx="{b + c}" iyy="{a + c}" izz="{a + b}" ixy="{off[0]}" ixz="{off[1]}" iyz="{off[2]}"'
        axis = rng.normal(size=3)
        parts.append(
            f'<link name="l{i}"><inertial>{origin()}<mass value="{rng.uniform(0.2, 3)}"/><inertia {inertia}/>'
            "</inertial>"
            f'</link><joint name="j{i}" type="{kind}"><parent '
            f'link="{f"l{rng.integers(max(0, i - 2), i)}" if i else "world"}"/>'
            f'<child link="l{i}"/>{origin()}<axis xyz="{words(axis / np.linalg.norm(axis))}"/>'
            f'<limit lower="-3" upper="3" effort="1000" velocity="100"/><dynamics damping="{rng.uniform(0, 0.3)}"/>'
            "</joint>"
        )
        moving += [f"j{i}"] if kind != "fixed" else []
    return f'<robot name="tree">{"".join(parts)}</robot>', moving


def edited(folder, *changes, source=CARTPOLE, name="robot.urdf"):
    """Write a copy of a robot with each (old, new) replaced, and return its path."""
    text = source.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name
