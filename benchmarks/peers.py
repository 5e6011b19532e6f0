"""The same rollouts as a user of torch, JAX, PyBullet or MuJoCo would write them. All arrays are float32 rows."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dann_ros.engines.fused.tape import evaluate, record
from dann_ros.loop.loop import Loop
from dann_ros.systems.paper import PaperCartpole, advance

Gradient = Callable[[], tuple[float, np.ndarray]]


def torch_paper(starts: np.ndarray, K: np.ndarray, horizon: int, discount: float = 1.0) -> Gradient:
    import torch

    first = torch.tensor(starts.T.copy(), dtype=torch.float32)

    def gradient() -> tuple[float, np.ndarray]:
        gain, x, cost = (
            torch.tensor(K, dtype=torch.float32, requires_grad=True),
            first,
            torch.zeros(()),
        )
        for _ in range(horizon):
            u = -(gain @ x)[0]
            cost = cost + x.square().sum() + u @ u
            x = discount**0.5 * torch.stack(advance(x.unbind(), u, 0.05, torch))
        (0.05 * cost).backward()
        return 0.05 * cost.item(), gain.grad.numpy()

    torch.set_flush_denormal(True)
    return gradient


def jax_variants(loop: Loop, starts: np.ndarray, K: np.ndarray, horizon: int) -> list[Gradient]:
    """`jit` over `scan`, with and without recomputing each step in the backward pass. The faster one is the peer."""
    import jax
    import jax.numpy as jnp

    system, (low, high) = loop.system, (loop.law.ports.lowest, loop.law.ports.highest)
    tape, q, r = record(system.graph()), np.diag(loop.Q).tolist(), np.diag(loop.R).tolist()

    def period(gain: Any, carry: Any) -> Any:
        x, cost = carry
        u = [-sum(gain[i, j] * x[j] for j in range(len(x))) for i in range(len(r))]
        u = [
            jnp.clip(each, float(a), float(b)) if np.isfinite(b) else each
            for each, a, b in zip(u, low, high, strict=True)
        ]
        cost = cost + sum(
            weight * each * each for weight, each in zip(q + r, [*x, *u], strict=True)
        )
        for _ in range(system.substeps):
            x = (
                advance(x, u[0], 0.05, jnp)
                if isinstance(system, PaperCartpole)
                else evaluate(tape, [x, u, [], [system.period / system.substeps]], jnp)
            )
        return [
            each - 2 * np.pi * jnp.round(each / (2 * np.pi)) if wraps else each
            for each, wraps in zip(x, system.wrapped, strict=True)
        ], cost

    def build(step: Callable[[Any, Any], Any]) -> Gradient:
        def total(gain: Any, x: Any) -> Any:
            return jax.lax.scan(
                lambda carry, _: (step(gain, carry), None), (x, 0 * x[0]), length=horizon
            )[0][1].sum()

        compiled, rows, gain = (
            jax.jit(jax.value_and_grad(total)),
            list(jnp.float32(starts.T)),
            jnp.float32(K),
        )
        return lambda: tuple(map(np.asarray, compiled(gain, rows)))

    return [build(period), build(jax.checkpoint(period))]


def pybullet_rate(path: str) -> float:
    """Closed-loop steps a second in one process."""
    import pybullet

    pybullet.connect(pybullet.DIRECT)
    body = pybullet.loadURDF(path, useFixedBase=True, flags=pybullet.URDF_USE_INERTIA_FROM_FILE)
    pybullet.setGravity(0, 0, -9.81)
    pybullet.setTimeStep(0.01)
    pybullet.setJointMotorControlArray(body, [0, 1], pybullet.VELOCITY_CONTROL, forces=[0, 0])
    pybullet.resetJointState(body, 1, 0.2)
    began = time.perf_counter()
    for _ in range(200_000):
        cart, pole = pybullet.getJointStates(body, [0, 1])
        force = 20 * cart[0] + 82 * pole[0] + 18 * cart[1] + 18 * pole[1]
        pybullet.setJointMotorControl2(
            body, 0, pybullet.TORQUE_CONTROL, force=max(-20, min(20, force))
        )
        pybullet.stepSimulation()
    return 200_000 / (time.perf_counter() - began)


def mujoco_rollout(
    path: str, starts: np.ndarray, horizon: int, threads: int
) -> Callable[[], object]:
    """MuJoCo's threaded rollout. It takes no feedback law, so its efforts are zero; contacts and limits are off."""
    import mujoco
    from mujoco import rollout

    model = mujoco.MjModel.from_xml_path(path)
    model.opt.timestep = 0.01
    model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
    data, states = (
        [mujoco.MjData(model) for _ in range(threads)],
        np.hstack([np.zeros((len(starts), 1)), starts]),
    )
    return lambda: rollout.rollout(model, data, states, nstep=horizon, persistent_pool=True)
