"""A replay, and its derivatives, against the closed form of a cart that is pushed."""

import numpy as np
import pytest

from dann_ros.analysis.replay import replay, replay_slopes
from dann_ros.systems.build import load

PERIOD = 0.01
FORCE = 2.0
MASS = 1.2  # The cart's, with its locked pole.
TIMES = PERIOD * np.arange(1, 31)
PUSH = np.full((len(TIMES), 1, 1), FORCE)


@pytest.fixture(scope="module")
def cart():
    return load("cartpole", {"lock": "hinge", "period": PERIOD})[1]


def build_of(cart, **values):
    named = {name.replace("__", "/"): value for name, value in values.items()}
    return cart.parameters.build({"slider/damping": 0} | named)


def speed(delay=0.0, lag=0.0, rotor=0.0, friction=0.0):
    since = np.maximum(TIMES - delay, 0)
    lost = lag * -np.expm1(-since / lag) if lag else 0
    return (FORCE - friction) / (MASS + rotor) * (since - lost)


@pytest.mark.parametrize("on_model", [True, False])
def test_each_build_of_a_batch_has_its_own_delay_lag_rotor_and_friction(cart, on_model):
    builds = np.array(
        [
            build_of(cart),
            build_of(cart, delay=0.034),
            build_of(cart, delay=0.02, slider__lag=0.05),
            build_of(cart, slider__rotor_inertia=0.3, slider__friction=0.5),
        ]
    )
    replayed = replay(cart, np.zeros((4, 2)), PUSH.repeat(4, axis=1), builds, on_model)

    expected = [speed(), speed(0.034), speed(0.02, 0.05), speed(rotor=0.3, friction=0.5)]
    assert replayed.errors[:, :, 1].T == pytest.approx(np.array(expected), abs=1e-9)


def test_the_derivatives_are_those_of_the_closed_form_also_where_a_parameter_is_zero(cart):
    names = ["cart/mass", "delay", "slider/friction", "slider/lag", "slider/offset"]
    build = build_of(cart, delay=0.015)
    slopes = replay_slopes(cart, np.zeros((1, 2)), PUSH, build[None], names)

    by_mass, by_delay, by_friction, by_lag, by_offset = slopes.errors[:, 2:, 0, 1]
    assert by_mass == pytest.approx(-speed(0.015)[2:] / MASS, rel=1e-5)
    assert by_delay == pytest.approx(-FORCE / MASS, rel=1e-5)
    assert by_lag == pytest.approx(-FORCE / MASS, rel=1e-5)
    assert by_friction == pytest.approx(-(TIMES[2:] - PERIOD) / MASS, rel=1e-3)
    assert not by_offset.any()
    assert slopes.readings[-1, :, 0, 0] == pytest.approx(1)


def test_a_balancer_whose_body_is_heavier_in_front_falls_forwards():
    _, balancer = load("balancer", {})
    parameters = balancer.parameters
    (name,) = [each.name for each in parameters if each.kind == "centre.x"]
    slopes = replay_slopes(
        balancer, np.zeros((1, 6)), np.zeros((5, 1, 2)), parameters.nominal[None], [name]
    )
    assert slopes.errors[0, -1, 0, balancer.states.index("base/pitch")] > 0
