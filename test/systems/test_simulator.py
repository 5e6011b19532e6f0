"""What `Simulator` promises, for a linear system and for a robot in PyBullet."""

import numpy as np
import pytest

from dann_ros.systems.build import load

SOURCES = {"linear": (np.diag([1.1, 0.9, 1.0, 0.5]), np.ones((4, 1))), "robot": "cartpole"}


@pytest.fixture(params=SOURCES)
def system(request):
    return load(SOURCES[request.param], {})[1]


@pytest.fixture
def starts():
    return np.random.default_rng(0).normal(scale=0.1, size=(5, 4))


def model_step(system, errors, commands):
    """Return the next errors by the system's CasADi graph, which the simulator does not use."""
    step = system.graph()
    for _ in range(system.substeps):
        errors = step(errors.T, commands.T, [], system.period / system.substeps).full().T
    return errors


def test_two_simulators_keep_their_own_states(system, starts):
    commands = np.ones((5, 1))
    first = system.simulator()
    second = system.simulator()
    first.reset(starts, None)
    second.reset(-starts, None)

    first.step(commands)
    second.step(-commands)
    errors, readings = first.step(commands)

    expected = model_step(system, model_step(system, starts, commands), commands)
    assert errors == pytest.approx(expected, abs=1e-9)
    assert readings == pytest.approx(errors)


def test_pushing_damping_and_dropping_act_on_the_kept_state(system, starts):
    is_kept = np.array([True, False, True, True, False])
    impulse = np.array([0, 0, 0.3, -0.2])
    commands = np.zeros((3, 1))
    simulator = system.simulator()
    simulator.reset(starts, None)

    simulator.push(impulse)
    simulator.damp(0.5)
    simulator.keep(is_kept)
    errors, _ = simulator.step(commands)

    expected = model_step(system, 0.5 * (starts[is_kept] + impulse), commands)
    assert errors == pytest.approx(expected, abs=1e-9)
