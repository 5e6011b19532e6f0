"""Where expected values come from: SciPy, and PyBullet with nothing of ours in between."""

from pathlib import Path

import numpy as np
import pybullet
import pybullet_data
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from support import CARTPOLE

KUKA = Path(pybullet_data.getDataPath(), "kuka_iiwa", "model.urdf")
PANDA = Path(pybullet_data.getDataPath(), "franka_panda", "panda.urdf")

CARTPOLE_JOINTS = ["slider", "hinge"]


def riccati(A, B, Q, R):
    """Return SciPy's optimal gain for x' = A x + B u with u = -K x, and its cost, tr P."""
    P = solve_discrete_are(A, B, Q, R)
    K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return K, np.trace(P)


def linear_cost(A, B, Q, R, K):
    """Return the cost tr P of u = -K x on x' = A x + B u. The test fails if that is unstable."""
    closed_loop = A - B @ K
    assert spectral_radius(closed_loop) < 1

    P = solve_discrete_lyapunov(closed_loop.T, Q + K.T @ R @ K)
    return np.trace(P)


def spectral_radius(matrix):
    """Return the largest modulus of an eigenvalue. A discrete loop is stable if it is below 1."""
    return np.abs(np.linalg.eigvals(matrix)).max()


class PlainBullet:
    """A URDF file as plain PyBullet loads it, on a fixed base. Use it in a `with` statement."""

    def __init__(self, path, joints, dt):
        """`joints` names the joints of the state, in order. `dt` is the physics step, in s."""
        self.client = pybullet.connect(pybullet.DIRECT)
        self.body = self.call(
            "loadURDF", str(path), useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE
        )

        index_of = {}
        for index in range(self.call("getNumJoints", self.body)):
            name = self.call("getJointInfo", self.body, index)[1].decode()
            index_of[name] = index
        self.joints = [index_of[name] for name in joints]

        self.call("setGravity", 0, 0, -9.81)
        self.call("setTimeStep", dt)
        # By default PyBullet damps every link, and brakes every joint until its motor is released.
        self.call("changeDynamics", self.body, -1, linearDamping=0, angularDamping=0)
        self._set_motors(pybullet.VELOCITY_CONTROL, [0] * len(joints))

    def call(self, name, *arguments, **options):
        """Call a function of PyBullet on this simulation, and return its result."""
        return getattr(pybullet, name)(*arguments, physicsClientId=self.client, **options)

    def step(self, state, efforts):
        """Return the state one physics step after `state`, under one effort for each joint.

        A state is the positions of the joints followed by their velocities, in SI units.
        """
        count = len(self.joints)
        for i, joint in enumerate(self.joints):
            self.call("resetJointState", self.body, joint, state[i], state[count + i])
        self._set_motors(pybullet.TORQUE_CONTROL, list(efforts))

        self.call("stepSimulation")

        joint_states = self.call("getJointStates", self.body, self.joints)
        positions = [joint_state[0] for joint_state in joint_states]
        velocities = [joint_state[1] for joint_state in joint_states]
        return np.array(positions + velocities)

    def _set_motors(self, mode, forces):
        self.call("setJointMotorControlArray", self.body, self.joints, mode, forces=forces)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.call("disconnect")


def linearize_cartpole(dt):
    """Return A, shaped (4, 4), and B, shaped (4, 1), of one PyBullet step of `dt` seconds.

    They are finite differences about the upright cart-pole, whose input is the force on the cart.
    """
    nudge = 1e-6
    columns = []
    with PlainBullet(CARTPOLE, CARTPOLE_JOINTS, dt) as plant:
        for *state, force in nudge * np.eye(5):
            columns.append(plant.step(state, [force, 0]) / nudge)

    jacobian = np.column_stack(columns)
    return jacobian[:, :4], jacobian[:, 4:]


def balance_cartpole(gain, start, seconds, delay=0, path=CARTPOLE):
    """Run a gain on the cart-pole in plain PyBullet, and return its states, one row a period.

    A state is the cart's position, the pole's angle, and their velocities, in SI units. Each force
    takes effect `delay` periods after the state that it answers.
    """
    substeps = 4
    state = np.array(start, dtype=float)
    states = [state]
    forces_in_flight = [0.0] * delay

    with PlainBullet(path, CARTPOLE_JOINTS, gain.period / substeps) as plant:
        for _ in range(round(seconds / gain.period)):
            forces_in_flight.append(gain(state)[0])
            force = forces_in_flight.pop(0)
            for _ in range(substeps):
                state = plant.step(state, [force, 0])
            states.append(state)
    return np.array(states)


def appendix_step(x, u):
    """Return the next states of the paper's cart-pole, from its appendix's equations as written.

    `x` is shaped (rollouts, 4) and `u` (rollouts, 1). This is one Euler step of 0.05 s of

        [2, -cos θ; -cos θ, 1] [cart''; θ''] = [u - θ'² sin θ; sin θ],

    which is solved numerically.
    """
    sin = np.sin(x[:, 1])
    cos = np.cos(x[:, 1])
    angular_velocity = x[:, 3]

    mass_matrices = np.empty((len(x), 2, 2))
    mass_matrices[:, 0, 0] = 2
    mass_matrices[:, 0, 1] = -cos
    mass_matrices[:, 1, 0] = -cos
    mass_matrices[:, 1, 1] = 1
    forces = np.column_stack([u[:, 0] - sin * angular_velocity**2, sin])

    accelerations = np.linalg.solve(mass_matrices, forces[..., None])[..., 0]
    velocities = x[:, 2:]
    return x + 0.05 * np.hstack([velocities, accelerations])
