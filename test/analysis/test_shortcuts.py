"""Each fast way to a figure gives what the plain, slow way does."""

from contextlib import closing
from dataclasses import astuple

import numpy as np
import pytest
from labs import lab_plan

from dann_ros.analysis import verify
from dann_ros.analysis.brackets import largest_radii
from dann_ros.analysis.robustness import sweeps
from dann_ros.analysis.robustness.foresight import Foresight
from dann_ros.analysis.robustness.sweeps import foreseen_sweep, mass_patterns, sweep
from dann_ros.engines.fused.period import compiled_period
from dann_ros.loop.batch import Batch
from dann_ros.numerics.sampling import directions
from dann_ros.workflows.judging.fitting import fit


@pytest.fixture
def cartpole(cartpole_gain):
    plan, K = fit(cartpole_gain, None, {}, "")
    with closing(plan.basin_search()) as search:
        yield plan, search, K


def test_gains_in_one_batch_recover_as_each_does_alone(cartpole):
    _, search, K = cartpole
    rng = np.random.default_rng(0)
    gains = [K, 0.6 * K, 3 * K]
    starts = [1.2 * directions(count, 4, rng) for count in (130, 64, 30)]
    together = search.recover_each(gains, starts, "basin")
    for gain, own, recovered in zip(gains, starts, together, strict=True):
        assert recovered.tolist() == search.recovers(gain)(own).tolist()
    assert together[1].tolist() != search.recovers(K)(starts[1]).tolist()


@pytest.mark.parametrize("guess", [0.35, 0.6, 1.0])
def test_a_bracketed_radius_is_where_pybullet_first_falls(cartpole, guess):
    plan, search, K = cartpole
    tried = np.vstack([np.eye(4)[1], directions(5, 4, np.random.default_rng(0))])
    gains = [K, 0.7 * K]
    for gain, radius in zip(gains, largest_radii(search, gains, tried, guess, "b"), strict=True):
        inside, outside = (Batch(each * tried) for each in (radius, radius + 4e-3 * guess))
        assert search.loop.simulate(gain, inside, plan.criterion).recovered.all()
        assert not search.loop.simulate(gain, outside, plan.criterion).recovered.all()


@pytest.mark.parametrize("edge", [0.0, 0.013, 0.37, 0.85, 5.0])
@pytest.mark.parametrize("mistake", [0.0, 0.2, -0.2])
def test_a_foreseen_sweep_gives_the_plain_one_even_where_the_model_is_wrong(edge, mistake):
    calls = []

    def survives(value):
        calls.append(value)
        return value <= edge

    found = foreseen_sweep(survives, lambda values: values <= edge + mistake, 0.2, 0.9)
    assert found == sweep(lambda value: value <= edge, 0.2, 0.9)
    assert mistake or len(calls) <= 2


def test_the_model_foresees_each_of_pybullets_trials(cartpole):
    plan, search, K = cartpole
    conditions = sweeps.TestConditions(search.loop, plan.criterion, np.array([0, 0.3, 0, 0]), 0)
    model = Foresight(search, K)
    values = np.array([0.25, 0.3, 0.85, 3.0])
    foreseen = {
        conditions._survives_noise: model.noise(values, conditions._unit_noise(), 3),
        conditions._survives_push: model.pushes(values, conditions.pushes()),
        conditions._survives_mass_error: model.mass_errors(
            values[:3], conditions.start, mass_patterns(2)
        ),
    }
    for survives, survived in foreseen.items():
        assert survived.tolist() == [survives(K, value) for value in values[: len(survived)]]
        assert survived.any() and not survived.all()


@pytest.mark.parametrize("command", ["voltage", "velocity"])
def test_a_compiled_period_is_casadis(command):
    system = lab_plan(command)[0].loop.for_validation().system
    rng = np.random.default_rng(0)
    errors = rng.standard_normal((70, 4))
    commands = rng.standard_normal((70, 1))
    builds = system.builds({"mass": 0.2, "friction": 0.5}, 70, rng)
    varied = system.varied(builds)
    expected = system.period_function(varied)(errors, commands, builds[:, varied])
    compiled = compiled_period(system, varied)(errors, commands, builds[:, varied])
    assert compiled == pytest.approx(expected, abs=1e-10)


def test_a_final_check_in_processes_is_that_in_one(cartpole, monkeypatch):
    plan, search, K = cartpole
    batch = Batch(np.outer([0.1, 0.3, 2.0, -0.2, -0.9], [0, 1, 0, 0]))
    alone = verify.verify(search.loop, K, batch, plan.criterion)
    monkeypatch.setattr(verify, "MANY_BODY_STEPS", 0)
    monkeypatch.setattr("dann_ros.loop.recovery.simulate", None)  # Only a worker can simulate now.
    shared = verify.verify(search.loop, K, batch, plan.criterion, processes=2)
    assert shared.runs.recovered.tolist() == [True, True, False, True, False]
    for ours, expected in zip(astuple(shared.runs), astuple(alone.runs), strict=True):
        assert ours == pytest.approx(expected)
