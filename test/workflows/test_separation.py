"""Gains for outputs: state feedback as their fallback, and what noise costs them."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag
from support import SHARED, needs_shared

import dann_ros
from dann_ros.loop.linear import LinearLoop
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning
from dann_ros.workflows.design.separation import noise_cost
from dann_ros.workflows.judging.entries import entries_for

# Three weakly coupled unstable states. With one measured, the cheapest gain is 40 times LQR's.
A = np.array([[1.01, 0.01, 0], [0.01, 1.01, 0.01], [0, 0.01, 1.01]])
B = np.eye(3)
C = np.eye(3)[:1]


def plan_for(delay):
    return planning.resolve(*load((A, B), {"outputs": C, "delay": delay}))


def impulse_cost(gain):
    """Return the cost of a reading that is off by 1 for one period, with the system at rest."""
    law = gain.start()
    x = np.zeros(3)
    cost = 0.0
    for period in range(4000):
        u = law.step({"y0": x[0] + (period == 1)})
        cost += x @ x + u @ u
        x = A @ x + B @ u
    return cost


def test_state_feedback_under_delay_is_lqr_on_the_commands_in_flight_too():
    zero, one = np.zeros((3, 3)), np.eye(3)
    delayed_A = np.block([[A, B, zero], [zero, zero, one], [zero, zero, zero]])
    delayed_B = np.vstack([zero, zero, one])
    K, _, _ = control.dlqr(delayed_A, delayed_B, block_diag(one, zero, zero), one)

    assert plan_for(delay=2).training.rehearsed == pytest.approx(K, abs=1e-3)


def test_the_cost_of_noise_is_that_of_an_impulse_in_the_running_law():
    gain = dann_ros.anneal((A, B), outputs=C)
    loop = plan_for(delay=0).loop
    (size,) = loop.properties.compensation().reading_sizes

    assert noise_cost(loop, gain.K) == pytest.approx(size**2 * impulse_cost(gain), rel=1e-4)


@pytest.mark.parametrize("delay", [0, 1])
def test_a_gain_does_not_buy_its_cost_by_amplifying_noise(delay):
    K, _, _ = control.dlqr(A, B, np.eye(3), np.eye(3))
    gain = dann_ros.anneal((A, B), outputs=C, delay=delay)

    assert np.abs(gain.K).max() < 3 * np.abs(K).max()


@needs_shared
def test_a_gain_does_not_buy_its_cost_with_rounding_errors():
    # The descent can reach a K of 3e6 here, whose Lyapunov solution shows a sixth of its true cost.
    path = SHARED / "linear" / "compleib_ac14.json"
    gain = dann_ros.anneal(path, outputs=np.eye(40)[:10])
    plan, lqg = entries_for(gain, None, {})["lqg"]

    assert gain.result["cost"] == pytest.approx(LinearLoop(plan.loop).cost(lqg), rel=0.05)
