"""The loop's forms, against a delayed linear loop that is written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from dann_ros.loop.batch import Batch
from dann_ros.loop.build import build_loop
from dann_ros.loop.criterion import RecoveryCriterion
from dann_ros.systems.build import load

A = np.array([[1.05, 0.1], [0.0, 0.9]])
B = np.array([[0.0], [0.1]])
K = np.array([[3.0, 2.0]])


def loop_with(**settings):
    task, system = load((A, B), settings)
    return build_loop(system, task)


def errors_by_hand(start, delay, periods):
    errors = [np.array(start)]
    for period in range(periods):
        command = -K @ errors[period - delay] if period >= delay else np.zeros(1)
        errors.append(A @ errors[period] + B @ command)
    return np.array(errors)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_the_linearization_is_the_delayed_loop(delay):
    loop_A, loop_B, loop_C = loop_with(delay=delay).linearize()
    first_state = np.concatenate([[1.0, -0.5], np.zeros(delay)])

    last_state = np.linalg.matrix_power(loop_A - loop_B @ K @ loop_C, 20) @ first_state

    assert last_state[:2] == pytest.approx(errors_by_hand([1.0, -0.5], delay, 20)[-1])


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_a_start_recovers_exactly_if_it_is_within_the_tolerance_at_the_deadline(delay):
    loop = loop_with(delay=delay)
    batch = Batch(np.array([[1.0, -0.5]]))
    final_size = np.linalg.norm(errors_by_hand([1.0, -0.5], delay, 20)[-1])

    def recovers(tolerance):
        criterion = RecoveryCriterion(tolerance, deadline=20 * loop.system.period)
        return loop.simulate(K, batch, criterion, to_deadline=True).recovered[0]

    assert recovers(1.001 * final_size)
    assert not recovers(0.999 * final_size)


def test_rollouts_can_all_end_at_the_first_fall():
    loop = replace(loop_with(), envelope=np.array([2.0, np.inf]))
    batch = Batch(np.array([[1.0, 0.0], [1.9, 30.0]]))
    criterion = RecoveryCriterion(tolerance=1e-3, deadline=500)

    whole = loop.simulate(K, batch, criterion)
    cut_short = loop.simulate(K, batch, criterion, record=True, to_first_fall=True)

    assert whole.recovered.tolist() == [True, False]
    assert cut_short.stopped.tolist() == [False, True]
    assert len(cut_short.times) == 2
