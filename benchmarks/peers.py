"""The same rollouts, as a user of torch, JAX, PyBullet or MuJoCo would write them.

In torch and JAX, a batch is a list of float32 rows: one row for each state, and one column for each
rollout. Each library is imported only where it is used, so that it adds nothing to the memory of
the other measurements.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dann_ros.engines.engine import Run
from dann_ros.engines.fused.program import Program
from dann_ros.engines.fused.tape import evaluate, record
from dann_ros.loop.batch import Batch
from dann_ros.loop.loop import Loop
from dann_ros.numerics.arrays import Array
from dann_ros.systems.paper import PaperCartpole, advance

Gradient = Callable[[], tuple[Any, Array]]
"""Rolls a batch out, and returns the sum of its costs and the gradient of that sum by K."""

Rows = list[Any]
Carry = tuple[Rows, Any]
"""What JAX carries from period to period: the state, and the cost of each rollout so far."""

PAPER_PERIOD = 0.05
"""The time step of the paper's cart-pole, in s."""

CARTPOLE_PERIOD = 0.01
"""The time step of the URDF cart-pole, in s."""

PYBULLET_STEPS = 200_000


def torch_paper(
    starts: Array, K: Array, horizon: int, discount: float = 1.0, device: str = "cpu"
) -> Gradient:
    """Return the gradient on the paper's cart-pole in eager torch. `starts` is (rollouts, 4)."""
    import torch

    torch.set_flush_denormal(True)
    first_state = torch.tensor(starts.T.copy(), dtype=torch.float32, device=device)

    def gradient() -> tuple[float, Array]:
        gain: Any = torch.tensor(K, dtype=torch.float32, device=device, requires_grad=True)
        x = first_state
        cost = torch.zeros((), device=device)
        for _ in range(horizon):
            u = -(gain @ x)[0]
            cost = cost + x.square().sum() + u @ u
            x = discount**0.5 * torch.stack(advance(x.unbind(), u, PAPER_PERIOD, torch))

        # The paper weights each period's cost by its length.
        (PAPER_PERIOD * cost).backward()
        return PAPER_PERIOD * cost.item(), gain.grad.cpu().numpy()

    return gradient


def jax_variants(loop: Loop, starts: Array, K: Array, horizon: int) -> list[Gradient]:
    """Return two gradients in JAX, of which the faster is the peer.

    Both are `jit` over `scan`. The first stores each period for the backward pass, and the second
    computes it again.
    """
    import jax

    period = _jax_period(loop)
    return [
        _jax_gradient(period, starts, K, horizon),
        _jax_gradient(jax.checkpoint(period), starts, K, horizon),
    ]


def jax_variants_of_tapes(loop: Loop, batch: Batch, run: Run) -> list[Gradient]:
    """Return `jax_variants` for any loop, such as one with drives, sensors and an observer.

    JAX is given the engine's forward equations, with every number but the gain as a constant. It
    differentiates and compiles them itself.
    """
    import jax
    import jax.numpy as jnp

    program = Program(loop, varied=None)
    numbers = program.shared(run, float)[0, 0].tolist()
    first_states = program.first_states(batch)
    starts = np.pad(first_states, [(0, 0), (0, program.rows - first_states.shape[1])])

    def period(gain: Any, carry: Carry) -> Carry:
        x, cost = carry
        shared = [numbers[0], *gain.ravel(), *numbers[1 + gain.size :]]
        *x, cost = evaluate(program.tapes[0], [x, [], [cost], [], shared], jnp)
        for _ in range(program.phases - 1):
            x = evaluate(program.tapes[2], [x, [], [], [], shared], jnp)
        return [jnp.broadcast_to(row, cost.shape) for row in x], cost

    return [
        _jax_gradient(period, starts, run.K, run.horizon),
        _jax_gradient(jax.checkpoint(period), starts, run.K, run.horizon),
    ]


def _jax_period(loop: Loop) -> Callable[[Any, Carry], Carry]:
    """Return one period of the closed loop, as a function of the gain and the carry."""
    import jax.numpy as jnp

    system = loop.system
    ports = loop.law.ports
    tape = record(system.graph())
    weights = np.diag(loop.Q).tolist() + np.diag(loop.R).tolist()

    def control(gain: Any, x: Rows) -> Rows:
        u = []
        for i, (lowest, highest) in enumerate(zip(ports.lowest, ports.highest, strict=True)):
            effort = -sum(gain[i, j] * x[j] for j in range(len(x)))
            if np.isfinite(highest):
                effort = jnp.clip(effort, float(lowest), float(highest))
            u.append(effort)
        return u

    def substep(x: Rows, u: Rows) -> Rows:
        if isinstance(system, PaperCartpole):
            return list(advance(x, u[0], PAPER_PERIOD, jnp))
        return evaluate(tape, [x, u, [], [system.period / system.substeps]], jnp)

    def wrap(x: Rows) -> Rows:
        wrapped = list(x)
        for i in np.flatnonzero(system.wrapped):
            wrapped[i] = x[i] - 2 * np.pi * jnp.round(x[i] / (2 * np.pi))
        return wrapped

    def period(gain: Any, carry: Carry) -> Carry:
        x, cost = carry
        u = control(gain, x)
        cost = cost + sum(weight * row * row for weight, row in zip(weights, x + u, strict=True))
        for _ in range(system.substeps):
            x = substep(x, u)
        return wrap(x), cost

    return period


def _jax_gradient(
    period: Callable[[Any, Carry], Carry], starts: Array, K: Array, horizon: int
) -> Gradient:
    """Return the compiled gradient of `horizon` periods."""
    import jax
    import jax.numpy as jnp

    def total_cost(gain: Any, x: Rows) -> Any:
        def scan_step(carry: Carry, _: None) -> tuple[Carry, None]:
            return period(gain, carry), None

        zero_costs = 0 * x[0]
        (_, costs), _ = jax.lax.scan(scan_step, (x, zero_costs), length=horizon)
        return costs.sum()

    compiled = jax.jit(jax.value_and_grad(total_cost))
    first_state = list(jnp.float32(starts.T))
    gain = jnp.float32(K)

    def gradient() -> tuple[Any, Array]:
        cost, slope = compiled(gain, first_state)
        # JAX returns before it has finished. The conversion waits for it.
        return np.asarray(cost), np.asarray(slope)

    return gradient


def pybullet_rate(path: str) -> float:
    """Return the closed-loop steps a second of the cart-pole's URDF, in one PyBullet process."""
    import pybullet

    slider, hinge = 0, 1
    pybullet.connect(pybullet.DIRECT)
    body = pybullet.loadURDF(path, useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE)
    pybullet.setGravity(0, 0, -9.81)
    pybullet.setTimeStep(CARTPOLE_PERIOD)
    # PyBullet brakes every joint until its motor is released.
    pybullet.setJointMotorControlArray(
        body, [slider, hinge], pybullet.VELOCITY_CONTROL, forces=[0, 0]
    )
    pybullet.resetJointState(body, hinge, 0.2)

    began = time.perf_counter()
    for _ in range(PYBULLET_STEPS):
        # A joint's state begins with its position and its velocity.
        cart, pole = pybullet.getJointStates(body, [slider, hinge])
        force = 20 * cart[0] + 82 * pole[0] + 18 * cart[1] + 18 * pole[1]
        force = max(-20, min(20, force))
        pybullet.setJointMotorControl2(body, slider, pybullet.TORQUE_CONTROL, force=force)
        pybullet.stepSimulation()
    return PYBULLET_STEPS / (time.perf_counter() - began)


def mujoco_rollout(path: str, starts: Array, horizon: int, threads: int) -> Callable[[], object]:
    """Return a function that runs MuJoCo's threaded rollout from each row of `starts`.

    That takes no feedback law, so the efforts are zero. Contacts and joint limits are off.
    """
    import mujoco
    from mujoco import rollout

    model = mujoco.MjModel.from_xml_path(path)
    model.opt.timestep = CARTPOLE_PERIOD
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
    workspaces = [mujoco.MjData(model) for _ in range(threads)]

    # MuJoCo's state begins with the time.
    times = np.zeros((len(starts), 1))
    states = np.hstack([times, starts])
    return lambda: rollout.rollout(model, workspaces, states, nstep=horizon, persistent_pool=True)
