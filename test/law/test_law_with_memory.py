"""One text of a law serves training, checking, the node and the C export."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import acceleration_feedback
import numpy as np
import pytest
import yaml
from scipy.linalg import solve_discrete_lyapunov
from support import CARTPOLE, DANN, ROOT, run_as_c99

from dann_ros import Gain, InputError
from dann_ros.analysis.baselines import lqr
from dann_ros.engines import black_box
from dann_ros.engines.engine import Run
from dann_ros.engines.fused.cpu import FusedEngine
from dann_ros.engines.torch_engine import TorchEngine
from dann_ros.gain.export import c_header
from dann_ros.law.choice import LawChoice
from dann_ros.loop.batch import Batch
from dann_ros.loop.build import build_loop
from dann_ros.loop.linear import LinearLoop
from dann_ros.numerics.sampling import directions
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.settings import kinds
from dann_ros.settings.declarations import SETTINGS, Setting, Settings
from dann_ros.systems.build import load

STATES = ["slider/position", "hinge/position", "slider/velocity", "hinge/velocity"]
LARGEST_CHANGE = 0.05
LAW = {"largest_change": LARGEST_CHANGE}


@pytest.fixture(autouse=True)
def installed_law(monkeypatch):
    """Make the tests' law known, as its file and its setting in the package would."""
    setting = Setting("largest_change", None, kinds.real(0, 100), "", "", False, law="acceleration")
    monkeypatch.setitem(SETTINGS, setting.name, setting)
    monkeypatch.setattr(Settings, setting.name, None, raising=False)
    monkeypatch.setitem(sys.modules, "dann_ros.law.acceleration", acceleration_feedback)


@pytest.fixture
def gain():
    return Gain(
        states=STATES,
        inputs="slider/effort",
        K=[-1, -30, -2, -5, 40, -60],
        x0=[0.2, 3, 0, 0],
        u0=0.5,
        period=0.01,
        effort_limit=6,
        wrap="hinge/position",
        law=LAW,
    )


def wandering_states(gain, count=60):
    """Return a random walk about x0, in which some changes of velocity are taken for blows."""
    steps = np.random.default_rng(0).normal(scale=0.04, size=(count, len(STATES)))
    return gain.x0 + steps.cumsum(axis=0)


def commands_by_hand(gain, states):
    """Return the law's commands for a run of states, from its formula."""
    changes = np.diff(states[:, 2:], axis=0, prepend=states[:1, 2:])
    is_blow = np.abs(changes) >= LARGEST_CHANGE
    assert 0 < is_blow.mean() < 1
    changes[is_blow] = 0
    signals = np.hstack([states - gain.x0, changes])
    return np.clip(gain.u0 - signals @ gain.K.T, -6, 6)


def loop_and_gain(**settings):
    """Return the cart-pole's loop under the law, and a K that stabilizes it."""
    task, system = load("cartpole", settings)
    loop = build_loop(system, task)
    K = np.hstack([lqr(replace(loop, delay=0)), [[0.3, -0.2]]])
    return replace(loop, choice=LawChoice.of_settings(LAW)), K


# Running it


def test_a_started_gain_follows_the_formula(gain):
    states = wandering_states(gain)
    law = gain.start()

    commands = [law.step(dict(zip(STATES, state, strict=True))) for state in states]

    assert commands == pytest.approx(commands_by_hand(gain, states), abs=1e-12)


def test_the_memory_begins_afresh_after_the_law_has_waited(gain):
    first, second = (dict(zip(STATES, state, strict=True)) for state in wandering_states(gain, 2))
    law = gain.start()
    law.step(first)
    while law.mode == "balancing":
        law.step(first | {"hinge/velocity": np.nan})

    assert law.step(second) == gain.start().step(second)


@pytest.mark.parametrize("split", ["whole", "by joint", "by kind"])
def test_the_controller_steps_the_law_once_for_each_state_however_it_is_split(gain, split):
    states = wandering_states(gain)
    controller = Controller()
    controller.load(gain)
    joints = ["slider", "hinge"]

    commands = []
    for period, state in enumerate(states.tolist()):
        positions = state[:2]
        velocities = state[2:]
        samples = {
            "whole": [Sample(joints, positions, velocities)],
            "by joint": [Sample([joints[i]], [positions[i]], [velocities[i]]) for i in (0, 1)],
            "by kind": [Sample(joints, [], velocities), Sample(joints, positions)],
        }
        for index, sample in enumerate(samples[split]):
            commands.append(controller.on_state(sample, 0.01 * period + 1e-4 * index))

    answers = np.array([command for command in commands if command is not None])
    assert answers == pytest.approx(commands_by_hand(gain, states), abs=1e-12)


C_PROGRAM = """
#include <stdio.h>
#include "gain.h"
int main(void) {
    double x[DANN_STATES], u[DANN_INPUTS], memory[DANN_MEMORY];
    int running = 0;
    while (scanf("%lf %lf %lf %lf", x, x + 1, x + 2, x + 3) == 4) {
        if (!running) dann_start(memory, x);
        running = dann_step(memory, x, u);
        printf("%.17g\\n", u[0]);
    }
    return 0;
}
"""


def test_the_c_header_follows_the_formula(gain, tmp_path):
    states = wandering_states(gain)
    lines = [" ".join(map(repr, state)) for state in states.tolist()]

    output = run_as_c99(tmp_path, c_header(gain), C_PROGRAM, lines)

    commands = np.loadtxt(output.splitlines(), ndmin=2)
    assert commands == pytest.approx(commands_by_hand(gain, states), abs=1e-12)


# Its file


def test_its_file_has_the_second_format_and_opens_whole(gain):
    content = yaml.safe_load(gain.dumps())

    assert content["format"] == "dann-gain/2"
    assert content["readings"] == STATES
    assert content["columns"] == [*STATES, "slider/change", "hinge/change"]
    assert Gain.loads(gain.dumps()).to_dict() == gain.to_dict()


def test_a_file_with_an_unknown_law_is_refused(gain):
    text = gain.dumps().replace("largest_change", "notch")

    with pytest.raises(InputError, match=r'no law with the setting "notch"'):
        Gain.loads(text)


def test_a_file_whose_columns_are_in_another_order_is_refused(gain):
    content = gain.to_dict()
    content["columns"].reverse()

    with pytest.raises(InputError, match="columns: this law's are slider/position, "):
        Gain.loads(json.dumps(content))


def test_calling_it_on_one_state_points_to_start(gain):
    with pytest.raises(InputError, match=r"gain\.start\(\)"):
        gain(gain.x0)


# Training it


def test_the_linear_cost_and_its_gradient_are_those_of_the_loop_written_by_hand():
    loop, K = loop_and_gain()
    A, B = loop.system.linearization
    velocities = np.eye(4)[2:]

    def cost_by_hand(K):
        # The loop's state is the error, and then the last velocities.
        F = np.hstack([K[:, :4] + K[:, 4:] @ velocities, -K[:, 4:]])
        closed = np.block([[A, np.zeros((4, 2))], [velocities, np.zeros((2, 2))]])
        closed[:4] -= B @ F
        weights = F.T @ loop.R @ F
        weights[:4, :4] += loop.Q
        start = np.vstack([np.eye(4), velocities])
        return np.trace(start.T @ solve_discrete_lyapunov(closed.T, weights) @ start)

    nudges = 1e-5 * np.eye(6)[:, None, :]
    slopes = [(cost_by_hand(K + nudge) - cost_by_hand(K - nudge)) / 2e-5 for nudge in nudges]

    linear = LinearLoop(loop)
    assert linear.cost(K) == pytest.approx(cost_by_hand(K), rel=1e-8)
    assert linear.gradient(K)[0] == pytest.approx(slopes, abs=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize("settings", [{}, {"delay": 2, "substeps": 3, "effort_limit": 4}], ids=str)
def test_the_kernel_agrees_with_pybullet_and_with_finite_differences(settings):
    loop, K = loop_and_gain(**settings)
    batch = Batch(0.2 * directions(8, 4, np.random.default_rng(0)))
    run = Run(K, discount=0.98, horizon=60)
    engine = FusedEngine(loop, "float64")

    outcome = engine.roll(batch, run, gradient=True)

    def total_cost(K):
        return engine.roll(batch, replace(run, K=K)).costs.sum()

    nudges = 1e-6 * np.eye(6)[:, None, :]
    slopes = [(total_cost(K + nudge) - total_cost(K - nudge)) / 2e-6 for nudge in nudges]
    assert outcome.costs.max() < run.cap
    assert outcome.costs == pytest.approx(black_box.roll(loop, batch, run).costs, rel=1e-8)
    assert outcome.gradient[0] == pytest.approx(slopes, abs=1e-5 * np.abs(slopes).max())


def test_the_torch_engine_refuses_a_law_that_it_does_not_have():
    loop, _ = loop_and_gain()

    with pytest.raises(InputError, match="largest_change"):
        TorchEngine(loop, "float64")


@pytest.mark.slow
def test_one_file_and_one_setting_add_a_law_that_is_annealed_and_checked(tmp_path):
    package = shutil.copytree(ROOT / "dann_ros", tmp_path / "dann_ros")
    shutil.copy(Path(acceleration_feedback.__file__), package / "law" / "acceleration.py")
    declarations = package / "settings" / "declarations.py"
    setting = 'largest_change: float | None = _setting(_real(0, 100), None, "", law="acceleration")'
    declarations.write_text(
        declarations.read_text().replace("    delay: int", f"    {setting}\n    delay: int")
    )

    def dann(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([*DANN, *words], cwd=tmp_path, env=environment, text=True)

    dann("anneal", CARTPOLE, "--set", "largest_change=5", "--set", "delay=2", "-o", "gain.yaml")
    gain = Gain.load(tmp_path / "gain.yaml")
    # The same gain, with the hinge before the slider.
    columns = [1, 0, 3, 2, 5, 4]
    states = [gain.states[column] for column in columns[:4]]
    replace(gain, states=states, K=gain.K[:, columns]).save(tmp_path / "reordered.yaml")
    checked = json.loads(dann("check", "gain.yaml", "--json"))
    reordered = json.loads(dann("check", "reordered.yaml", "--json"))

    assert gain.law == {"largest_change": 5}
    assert np.all(gain.K[:, 4:] != 0)
    assert gain.result["check"]["recovered"] == gain.result["check"]["starts"]
    assert reordered == checked
