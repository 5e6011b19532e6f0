"""`device: auto`, with engines whose time is counted and not measured."""

import numpy as np
import pytest

from dann_ros.engines.engine import Outcome
from dann_ros.engines.racing import RacingEngine
from dann_ros.loop.batch import Batch

START_SECONDS = 1.0


class Machine:
    """A CPU that takes 1 µs for a rollout, and a GPU that takes `gpu_share` of that."""

    def __init__(self, gpu_share):
        self.seconds = 0.0
        self.starts = 0
        self.gpu_share = gpu_share
        self.engine = RacingEngine(
            self.pretend("cpu", 1), self.start, START_SECONDS, lambda: self.seconds
        )

    def start(self):
        self.starts += 1
        self.seconds += START_SECONDS
        return self.gpu_share and self.pretend("gpu", self.gpu_share)

    def pretend(self, name, share):
        def roll(batch, run, gradient=False):
            self.seconds += 1e-6 * share * len(batch)
            return Outcome(np.zeros(1), np.zeros(1), steps=len(batch))

        return type("Engine", (), {"name": name, "roll": staticmethod(roll)})

    def ratios(self, rollouts, calls):
        """Return after each call the time so far, over that of the CPU alone."""
        batch = Batch(np.zeros((rollouts, 1)))
        ratios = []
        for call in range(calls):
            self.engine.roll(batch, None, gradient=call % 2 == 0)
            ratios.append(self.seconds / (1e-6 * rollouts * (call + 1)))
        return ratios


@pytest.mark.parametrize(("gpu_share", "winner"), [(0.01, "gpu"), (1.5, "cpu"), (None, "cpu")])
def test_a_large_job_goes_to_the_faster_engine_and_is_never_much_slower(gpu_share, winner):
    machine = Machine(gpu_share)
    ratios = machine.ratios(rollouts=100_000, calls=1000)

    assert max(ratios) < 1.11
    assert ratios[-1] < (0.15 if winner == "gpu" else 1.02)
    assert (machine.engine.name, machine.starts) == (winner, 1)


@pytest.mark.parametrize(("rollouts", "calls"), [(100_000, 50), (1000, 50_000)])
def test_a_short_job_or_one_of_small_batches_never_starts_the_gpu(rollouts, calls):
    machine = Machine(gpu_share=0.01)
    machine.ratios(rollouts, calls)
    assert machine.starts == 0
