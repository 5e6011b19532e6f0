"""A loop with a compensator, in each engine and in its linearization."""

from dataclasses import replace

import numpy as np
import pytest
from labs import DRIVES, lab_plan

from dann_ros.analysis.lqg import lqg
from dann_ros.analysis.robustness import requirements
from dann_ros.engines import black_box
from dann_ros.engines.engine import Run
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.loop.linear import LinearLoop
from dann_ros.loop.starts import Starts
from dann_ros.oracles.robust import RobustOracle
from dann_ros.systems.build import load
from dann_ros.workflows.design import planning

SPREAD = requirements.spread_at(1.0, {"offset": 1.0})


def slope_along(cost, K, direction, step=1e-6):
    return (cost(K + step * direction) - cost(K - step * direction)) / (2 * step)


@pytest.fixture(scope="module")
def smooth():
    """A loop with an observer, an integrator, a lag and a delay, but not rough; and its gain."""
    settings = {
        "drives": {"slider": {"lag": 0.02}},
        "sensors": {"slider": {}, "hinge": {}},
        "friction": None,
        "delay": 2,
    }
    plan = planning.resolve(*load("lab_cartpole", settings), rehearse=False)
    return plan.loop, lqg(plan.loop, plan.starts, 50)[1]


@pytest.mark.parametrize("command", DRIVES)
def test_the_fused_engine_agrees_with_the_law_that_is_written_apart_in_torch(command):
    plan, K = lab_plan(command)
    batch = Starts(0.15, 0, SPREAD).draw(plan.loop, 8, "check")
    run = Run(K, 0.98, horizon=30, tail=LinearLoop(plan.loop).value(K, 0.98))

    fused = FusedEngine(plan.loop, "float64").roll(batch, run, gradient=True)
    expected = TorchEngine(plan.loop, "float64").roll(batch, run, gradient=True)
    assert fused.costs == pytest.approx(expected.costs, rel=1e-7)
    assert fused.gradient == pytest.approx(expected.gradient, rel=1e-5)


def test_the_two_agree_on_a_balancer_whose_voltages_reach_the_grounds_traction():
    motor = {
        "command": "voltage",
        "torque_constant": 0.011,
        "resistance": 4,
        "gear": 30,
        "limit": 12,
    }
    settings = {"drives": {"left_wheel": motor, "right_wheel": motor}, "delay": 1}
    plan = planning.resolve(*load("balancer", settings), rehearse=False)
    _, K = lqg(plan.loop, plan.starts, 50)
    batch = Starts(0.4, 0, SPREAD).draw(plan.loop, 6, "check")
    run = Run(K, 0.98, horizon=12)

    fused = FusedEngine(plan.loop, "float64").roll(batch, run).costs
    assert fused == pytest.approx(
        TorchEngine(plan.loop, "float64").roll(batch, run).costs, rel=1e-7
    )
    unlimited = plan.loop.with_design(replace(plan.loop.design, traction=np.zeros(2)))
    assert fused != pytest.approx(
        FusedEngine(unlimited, "float64").roll(batch, run).costs, rel=1e-3
    )


def test_without_noise_the_fused_engine_agrees_with_pybullet_under_friction_and_damping():
    settings = {"drives": {"slider": DRIVES["voltage"]}, "sensors": {"hinge": {"offset": 0.01}}}
    plan = planning.resolve(*load("lab_cartpole", settings), rehearse=False)
    _, K = lqg(plan.loop, plan.starts, 50)
    batch = Starts(0.1, 0, SPREAD).draw(plan.loop, 8, "check")
    run = Run(K, 0.95, horizon=60)

    fused = FusedEngine(plan.loop, "float64").roll(batch, run)
    assert fused.costs == pytest.approx(black_box.roll(plan.loop, batch, run).costs, rel=1e-6)


def test_the_gradient_of_a_smooth_loop_is_the_slope_of_its_cost(smooth):
    loop, K = smooth
    engine = FusedEngine(loop, "float64")
    batch = Starts(0.2, 0, SPREAD).draw(loop, 8, "check")  # Far enough out to saturate.
    direction = K * np.random.default_rng(0).normal(size=K.shape)

    gradient = engine.roll(batch, Run(K, 0.97, 80), gradient=True).gradient
    slope = slope_along(
        lambda gain: engine.roll(batch, Run(gain, 0.97, 80)).costs.sum(), K, direction
    )
    assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-4)


def test_the_linearizations_cost_is_that_of_small_rollouts_in_pybullet(smooth):
    loop, K = smooth
    late_and_weak = loop.properties.parameters.scaled(late=0.7, strength=0.85, mass=1.1)
    batch = Starts(1e-4).draw(loop, 4, "check")
    batch = replace(batch, builds=np.tile(late_and_weak, (4, 1)))

    rolled = black_box.roll(loop, batch, Run(K, 0.97, horizon=500)).costs.sum() / 1e-8
    linear = LinearLoop(loop, linearization=requirements.linearization_of(loop, late_and_weak))
    assert linear.cost(K, 0.97) == pytest.approx(rolled, rel=1e-4)


def test_the_robust_cost_is_the_mean_of_the_variants_and_both_gradients_are_slopes(smooth):
    loop, K = smooth
    variants = [requirements.linearization_of(loop, row) for row in requirements.corners(loop, 1.0)]
    loops = [LinearLoop(loop, linearization=variant) for variant in variants]
    direction = K * np.random.default_rng(0).normal(size=K.shape)

    cost, gradient = RobustOracle(loop, variants).gradient(K, 0.99)
    assert cost == pytest.approx(np.mean([each.cost(K, 0.99) for each in loops]))
    slopes = [
        slope_along(lambda gain, e=each: e.cost(gain, 0.99), K, direction, 1e-4) for each in loops
    ]
    assert np.vdot(gradient, direction) == pytest.approx(np.mean(slopes), rel=1e-4)
    assert np.vdot(loops[1].gradient(K, 0.99), direction) == pytest.approx(slopes[1], rel=1e-4)


def test_the_annealed_observer_is_scipys_kalman_filter():
    from scipy.linalg import solve_discrete_are

    from dann_ros.loop.estimation import Estimation
    from dann_ros.workflows.design.compensation import observer_gain

    loop = lab_plan("voltage")[0].loop
    problem = Estimation.of(loop.properties.compensation(), loop.channel, loop.system.period)
    W = problem.command_noise + 0.3**4 * problem.disturbances
    V = np.diag(problem.reading_sizes**2)
    P = solve_discrete_are(problem.A.T, problem.C.T, W, V)

    expected = P @ problem.C.T @ np.linalg.inv(problem.C @ P @ problem.C.T + V)
    assert observer_gain(problem, 0.3) == pytest.approx(expected, rel=1e-3)
