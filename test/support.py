"""Robots and helpers that several tests use. A stock ROS machine can import this."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
CARTPOLE = ROOT / "urdf" / "cartpole.urdf"

XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="cartpole">'
"""The opening tag of a xacro file."""

DANN = [sys.executable, "-m", "dann_ros"]
"""The `dann` command, for a new process."""

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public robots and systems are absent"
)


def require(available, what):
    """Skip the test if `what` is not available.

    In our CI on x86_64 Linux, where everything can be installed, fail it instead.
    """
    if available:
        return

    in_our_ci = os.environ.get("CI") and os.environ.get("DANN_WHOLE_SUITE")
    on_x86_linux = sys.platform == "linux" and platform.machine() == "x86_64"
    if in_our_ci and on_x86_linux:
        pytest.fail(f"{what} is missing, and CI must not skip this test")
    pytest.skip(f"{what} is missing")


def require_program(name):
    """Return the path of a program. If there is none, skip or fail the test as `require` does."""
    path = shutil.which(name)
    require(path, name)
    return path


def run_as_c99(folder, header, main, lines):
    """Build a program around an exported header as strict C99, feed it lines, return its output."""
    (folder / "gain.h").write_text(header)
    (folder / "main.c").write_text(main)
    flags = ["-x", "c", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    compiler = require_program("c++")
    subprocess.run([compiler, *flags, "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
    return subprocess.check_output([folder / "main"], input="\n".join(lines), text=True)


def has_ros():
    """Return whether rclpy and the message packages can be imported."""
    packages = ("rclpy", "sensor_msgs", "std_srvs", "diagnostic_msgs")
    return all(importlib.util.find_spec(package) for package in packages)


def until(condition, what, seconds=60, each=None):
    """Wait until `condition()` returns something true, and return that.

    `each` is called between two tries. After `seconds` the test fails, and names `what`.
    """
    deadline = time.monotonic() + seconds
    while True:
        result = condition()
        if result:
            return result

        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        if each:
            each()
        time.sleep(0.01)


def weights(gain):
    """Return the diagonal matrices Q and R that a gain was annealed with."""
    Q = np.diag(list(gain.task["q"].values()))
    R = np.diag(list(gain.task["r"].values()))
    return Q, R


def edited(folder, *changes, source=CARTPOLE, name="robot.urdf"):
    """Write a copy of a robot with each (old, new) replaced, and return its path."""
    text = source.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)

    path = folder / name
    path.write_text(text)
    return path


def words(values):
    """Return numbers as the text of a URDF attribute, with no digit lost."""
    return " ".join(repr(float(value)) for value in values)


def random_tree(seed, joints=6, full_inertia=False):
    """Return a random URDF, and the names of its moving joints.

    It has every kind of joint, branches, and rotated joint and inertial frames. Joint "j3" carries
    link "l3". With `full_inertia`, the products of inertia are not zero.
    """
    rng = np.random.default_rng(seed)
    one_of_each = ["revolute", "prismatic", "fixed", "continuous"]
    others = list(rng.choice(["revolute", "prismatic", "fixed"], joints))
    kinds = rng.permutation((one_of_each + others)[:joints])

    elements = ['<link name="world"/>']
    moving = []
    for index, kind in enumerate(kinds):
        inertia = _random_inertia(rng, full_inertia)
        axis = rng.normal(size=3)
        elements.append(_random_link(rng, index, inertia))
        elements.append(_random_joint(rng, index, kind, axis / np.linalg.norm(axis)))
        if kind != "fixed":
            moving.append(f"j{index}")
    return f'<robot name="tree">{"".join(elements)}</robot>', moving


def _random_origin(rng):
    xyz = words(rng.uniform(-0.4, 0.4, 3))
    rpy = words(rng.uniform(-3, 3, 3))
    return f'<origin xyz="{xyz}" rpy="{rpy}"/>'


def _random_inertia(rng, full_inertia):
    # Moments that are sums of two second moments of mass obey the triangle inequality.
    xx, yy, zz = rng.uniform(0.01, 0.1, 3).tolist()
    ixy = ixz = iyz = 0
    if full_inertia:
        ixy, ixz, iyz = rng.uniform(-0.004, 0.004, 3).tolist()

    moments = f'ixx="{yy + zz}" iyy="{xx + zz}" izz="{xx + yy}"'
    return f'<inertia {moments} ixy="{ixy}" ixz="{ixz}" iyz="{iyz}"/>'


def _random_link(rng, index, inertia):
    origin = _random_origin(rng)
    mass = f'<mass value="{rng.uniform(0.2, 3)}"/>'
    return f'<link name="l{index}"><inertial>{origin}{mass}{inertia}</inertial></link>'


def _random_joint(rng, index, kind, axis):
    # A joint hangs from either of the last two links, which makes branches.
    parent = "world"
    if index > 0:
        parent = f"l{rng.integers(max(0, index - 2), index)}"

    return (
        f'<joint name="j{index}" type="{kind}">'
        f'<parent link="{parent}"/><child link="l{index}"/>'
        f'{_random_origin(rng)}<axis xyz="{words(axis)}"/>'
        '<limit lower="-3" upper="3" effort="1000" velocity="100"/>'
        f'<dynamics damping="{rng.uniform(0, 0.3)}"/>'
        "</joint>"
    )
