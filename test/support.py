"""Robots and independent references that several tests use."""

import os
import platform
import shutil
import sys
from pathlib import Path

import numpy as np
import pybullet
import pybullet_data
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
CARTPOLE = ROOT / "urdf" / "cartpole.urdf"
KUKA = Path(pybullet_data.getDataPath(), "kuka_iiwa", "model.urdf")
PANDA = Path(pybullet_data.getDataPath(), "franka_panda", "panda.urdf")
DANN = [sys.executable, "-m", "dann_ros"]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public robots and systems are absent")


def require(available, what):
    """Skip for want of something, except in CI on x86_64 Linux, where everything can be installed."""
    if not available and os.environ.get("CI") and (sys.platform, platform.machine()) == ("linux", "x86_64"):
        pytest.fail(f"{what} is missing, and CI must not skip this test")
    if not available:
        pytest.skip(f"{what} is missing")


def require_program(name):
    require(shutil.which(name), name)
    return shutil.which(name)


def riccati(A, B, Q, R):
    """Return SciPy's optimal gain and its cost, tr P."""
    P = solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), np.trace(P)


def linear_cost(A, B, Q, R, K):
    closed = A - B @ K
    assert np.abs(np.linalg.eigvals(closed)).max() < 1
    return np.trace(solve_discrete_lyapunov(closed.T, Q + K.T @ R @ K))


def weights(gain):
    return (np.diag(list(gain.task[key].values())) for key in "qr")


def words(values):
    return " ".join(repr(float(value)) for value in values)


def random_tree(seed, joints=6, full_inertia=False):
    """A URDF with every kind of joint, branches, and rotated joint and inertial frames."""
    rng = np.random.default_rng(seed)
    kinds = ["revolute", "prismatic", "fixed", "continuous", *rng.choice(["revolute", "prismatic", "fixed"], joints)]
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


class PlainBullet:
    """A URDF file as plain PyBullet loads it, with nothing of ours in between."""

    def __init__(self, path, joints, dt):
        self.client = pybullet.connect(pybullet.DIRECT)
        self.body = self.call("loadURDF", str(path), useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE)
        count = self.call("getNumJoints", self.body)
        index = {self.call("getJointInfo", self.body, i)[1].decode(): i for i in range(count)}
        self.joints = [index[name] for name in joints]
        self.call("setGravity", 0, 0, -9.81)
        self.call("setTimeStep", dt)
        self.call("changeDynamics", self.body, -1, linearDamping=0, angularDamping=0)
        self.call(
            "setJointMotorControlArray", self.body, self.joints, pybullet.VELOCITY_CONTROL, forces=[0] * len(joints)
        )

    def call(self, name, *arguments, **options):
        return getattr(pybullet, name)(*arguments, physicsClientId=self.client, **options)

    def step(self, state, efforts):
        for i, joint in enumerate(self.joints):
            self.call("resetJointState", self.body, joint, state[i], state[len(self.joints) + i])
        self.call("setJointMotorControlArray", self.body, self.joints, pybullet.TORQUE_CONTROL, forces=list(efforts))
        self.call("stepSimulation")
        return np.array([entry[:2] for entry in self.call("getJointStates", self.body, self.joints)]).T.ravel()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.call("disconnect")


def balance_cartpole(gain, start, seconds, delay=0, path=CARTPOLE):
    """Run a gain on the cart-pole in plain PyBullet, at four physics steps to a period, and return the states."""
    states, waiting = [np.array(start, dtype=float)], [0.0] * delay
    with PlainBullet(path, ["slider", "hinge"], gain.period / 4) as plant:
        for _ in range(round(seconds / gain.period)):
            state = states[-1]
            waiting.append(gain(state)[0])
            force = waiting.pop(0)
            for _ in range(4):
                state = plant.step(state, [force, 0])
            states.append(state)
    return np.array(states)


def edited(folder, *changes, source=CARTPOLE, name="robot.urdf"):
    """Write a copy of a robot with each (old, new) replaced, and return its path."""
    text = source.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name
