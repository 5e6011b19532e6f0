"""Where expected values come from: SciPy, and PyBullet with nothing of ours in between."""

from pathlib import Path

import numpy as np
import pybullet
import pybullet_data
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from support import CARTPOLE

KUKA = Path(pybullet_data.getDataPath(), "kuka_iiwa", "model.urdf")
PANDA = Path(pybullet_data.getDataPath(), "franka_panda", "panda.urdf")


def riccati(A, B, Q, R):
    """Return SciPy's optimal gain and its cost, tr P."""
    P = solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), np.trace(P)


def linear_cost(A, B, Q, R, K):
    closed = A - B @ K
    assert np.abs(np.linalg.eigvals(closed)).max() < 1
    return np.trace(solve_discrete_lyapunov(closed.T, Q + K.T @ R @ K))


class PlainBullet:
    """A URDF file as plain PyBullet loads it, with nothing of ours in between."""

    def __init__(self, path, joints, dt):
        self.client = pybullet.connect(pybullet.DIRECT)
        self.body = self.call(
            "loadURDF", str(path), useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE
        )
        count = self.call("getNumJoints", self.body)
        index = {self.call("getJointInfo", self.body, i)[1].decode(): i for i in range(count)}
        self.joints = [index[name] for name in joints]
        self.call("setGravity", 0, 0, -9.81)
        self.call("setTimeStep", dt)
        self.call("changeDynamics", self.body, -1, linearDamping=0, angularDamping=0)
        self.call(
            "setJointMotorControlArray",
            self.body,
            self.joints,
            pybullet.VELOCITY_CONTROL,
            forces=[0] * len(joints),
        )

    def call(self, name, *arguments, **options):
        return getattr(pybullet, name)(*arguments, physicsClientId=self.client, **options)

    def step(self, state, efforts):
        for i, joint in enumerate(self.joints):
            self.call("resetJointState", self.body, joint, state[i], state[len(self.joints) + i])
        self.call(
            "setJointMotorControlArray",
            self.body,
            self.joints,
            pybullet.TORQUE_CONTROL,
            forces=list(efforts),
        )
        self.call("stepSimulation")
        return np.array(
            [entry[:2] for entry in self.call("getJointStates", self.body, self.joints)]
        ).T.ravel()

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


def appendix_step(x, u):
    """The appendix's equations as written, with the mass matrix solved numerically."""
    sin, cos = np.sin(x[:, 1]), np.cos(x[:, 1])
    mass = np.stack([np.stack([2 + 0 * cos, -cos], 1), np.stack([-cos, 1 + 0 * cos], 1)], 1)
    accelerations = np.linalg.solve(
        mass, np.stack([u[:, 0] - sin * x[:, 3] ** 2, sin], 1)[..., None]
    )[..., 0]
    return x + 0.05 * np.hstack([x[:, 2:], accelerations])
