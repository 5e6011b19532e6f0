"""A user's program, written against release 0.1.0 (d8ad74d).

It uses only what that release's docs show. Run it in a copy of this folder.
"""

import copy
import dataclasses
import json
import math
import pickle
import subprocess
import sys

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import dann_ros
from dann_ros import (
    DannError,
    DannWarning,
    Gain,
    GymSystem,
    InputError,
    LinearSystem,
    NoGainError,
    NumpySystem,
    SetupError,
    System,
    TorchSystem,
)
from dann_ros.annealing import (
    Adam,
    AimedSearch,
    BinarySearch,
    CostOracle,
    Descent,
    DiscountSearch,
    GradientDescent,
    QuasiNewton,
    Queries,
    RandomSearch,
    Stage,
    stages,
)

A = np.array([[1.1, 0.2], [0.0, 0.9]])
B = np.array([[0.0], [1.0]])
P = solve_discrete_are(A, B, np.eye(2), np.eye(1))
OPTIMAL = np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)


def is_optimal(K, tolerance=0.03):
    return np.allclose(K, OPTIMAL, rtol=tolerance)


def failure_of(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except Exception as error:
        return error
    raise AssertionError("nothing was raised")


def names():
    assert all(map(callable, (Descent, DiscountSearch)))
    assert issubclass(GymSystem, System) and issubclass(TorchSystem, System)
    assert issubclass(InputError, ValueError) and issubclass(SetupError, ImportError)
    assert issubclass(NoGainError, RuntimeError) and issubclass(DannWarning, UserWarning)


def a_saved_gain():
    gain = Gain.load("cartpole.gain.yaml")
    state = np.array([0.1, 0.05 + 2 * math.pi, 0.0, -0.1])
    error = state - [0, 2 * math.pi, 0, 0]
    assert np.allclose(gain.error(state), error)
    assert np.allclose(gain(state), -gain.K @ error)
    assert gain([[0, 1, 0, 0], [0, -1, 0, 0]]).tolist() == [[20], [-20]]

    assert isinstance(gain.result, dict) and isinstance(gain.task, dict)
    assert gain.result["stops"] == {"slider/position": [-2.4, 2.4]}
    assert gain.result["check"]["recovered"] == gain.result["check"]["starts"]
    assert gain.history == gain.result["stages"] and gain.history[-1]["discount"] == 1
    assert json.loads(json.dumps(gain.result)) == gain.result

    gain(state)
    for twin in (pickle.loads(pickle.dumps(gain)), copy.deepcopy(gain), Gain.loads(gain.dumps())):
        assert twin.to_dict() == gain.to_dict()
    assert Gain(**dataclasses.asdict(gain)).to_dict() == gain.to_dict()

    gain.result["robot_serial"] = 7
    stiffer = dataclasses.replace(gain, K=2 * gain.K, result=gain.result | {"by": "hand"})
    stiffer.save("stiffer.json")
    again = Gain.load("stiffer.json")
    assert (again.result["robot_serial"], again.result["by"]) == (7, "hand")

    assert 0.6 < dann_ros.basin(gain) < 0.66
    assert np.allclose(dann_ros.lqr("cartpole.gain.yaml").K, gain.K, rtol=0.1)


def a_hand_made_gain():
    gain = Gain(
        states=["a", "b"],
        inputs=["u"],
        K=OPTIMAL,
        period=1.0,
        effort_limit=None,
        result={"max_period": 2.0, "basin": "not measured"},
    )
    assert gain.result["basin"] == "not measured"
    figures = dann_ros.check(gain, (A, B))
    assert figures["holds"] and figures["gain"]["basin"] == math.inf
    assert math.isclose(figures["gain"]["small_signal_cost"], np.trace(P))
    assert dann_ros.h_infinity((A, B)).result["level"] > 1


class OwnSystem(System):
    def __init__(self):
        super().__init__(["a", "b"], 1, effort_limit=50)
        self.lower = np.array([-100.0, -np.inf])

    def step(self, errors, efforts, factors=None):
        return errors @ A.T + efforts @ B.T

    def defaults(self):
        return super().defaults() | {"radius": 0.5}


def systems():
    assert is_optimal(dann_ros.anneal((A, B)).K, 1e-3)
    assert is_optimal(dann_ros.anneal(LinearSystem(A, B, period=0.1)).K, 1e-3)
    assert is_optimal(dann_ros.anneal("linear.task.json").K, 1e-3)
    step = NumpySystem(lambda x, u: A @ x + B @ u, states=2, inputs=1)
    assert is_optimal(dann_ros.anneal(step, workers=1).K)

    own = dann_ros.anneal(OwnSystem(), workers=1)
    assert is_optimal(own.K) and own.task["radius"] == 0.5
    assert dann_ros.check(own, OwnSystem(), workers=1)["holds"]


class OwnOracle(CostOracle):
    def evaluate(self, K, discount, cap):
        closed = math.sqrt(discount) * (A - B @ K)
        if np.abs(np.linalg.eigvals(closed)).max() >= 1:
            return math.inf
        return np.trace(solve_discrete_lyapunov(closed.T, np.eye(2) + K.T @ K))


def halfway(oracle, gain, discount, cost):
    trial = 1.0
    while oracle.cost(gain, trial, cap=10 * cost) > 8 * cost:
        trial = (discount + trial) / 2
    return trial


def algorithms():
    seen = []
    gain = dann_ros.anneal(
        (A, B), search=halfway, descent=QuasiNewton(steps=20, slack=0), on_stage=seen.append
    )
    assert is_optimal(gain.K) and [stage.to_dict() for stage in seen] == gain.history
    assert isinstance(seen[0], Stage) and isinstance(seen[0].queries, Queries)
    assert is_optimal(dann_ros.anneal((A, B), oracle=OwnOracle((1, 2))).K)
    assert is_optimal(dann_ros.anneal((A, B), oracle=lambda built_in: built_in).K)

    descents = (QuasiNewton(memory=4), GradientDescent(steps=100, rate=None), Adam(0.02, steps=300))
    searches = (AimedSearch(low=2, high=9), BinarySearch(noise=0.1), RandomSearch(patience=10))
    for descent, search in zip(descents, searches, strict=True):
        *_, last = stages(OwnOracle(shape=(1, 2)), descend=descent, search=search, max_stages=50)
        assert last.discount == 1 and is_optimal(last.gain)


def failures():
    error = failure_of(dann_ros.anneal, (np.diag([1.5, 1.2]), [[1], [0]]))
    assert isinstance(error, NoGainError) and str(error).startswith("no stabilizing gain: ")
    assert error.discount < 1 and error.history[-1]["discount"] < 1
    assert pickle.loads(pickle.dumps(error)).history == error.history

    error = failure_of(dann_ros.anneal, (A, B), r=-1)
    assert isinstance(error, InputError) and isinstance(error, DannError)
    assert (error.exit_status, error.history) == (2, [])

    # "When a run fails, the exception's history" holds the stages, whoever raised it.
    for raised in (InputError("mine"), NoGainError("mine", 0.5), TimeoutError("mine")):

        def give_up(stage, raised=raised):
            raise raised

        error = failure_of(dann_ros.anneal, (A, B), on_stage=give_up)
        assert type(error) is type(raised) and len(error.history) == 1


def commands():
    def dann(*words):
        command = [sys.executable, "-m", "dann_ros", *words]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True)

    gain = json.loads(dann("anneal", "linear.task.json", "--set", "r=1", "--json", "-o", "ab.yaml"))
    assert gain["format"] == "dann-gain/1" and is_optimal(gain["K"])
    assert json.loads(dann("check", "ab.yaml", "--json"))["holds"]
    assert json.loads(dann("export", "ab.yaml", "--format", "json")) == gain
    assert "int arm_control(" in dann("export", "ab.yaml", "--name", "arm")
    for task in ("cartpole.task.yaml", "inspected.task.yaml"):
        found = json.loads(dann("inspect", task, "--json"))
        assert found["linearization"]["inputs"] == ["slider/effort"]


for part in (names, a_saved_gain, a_hand_made_gain, systems, algorithms, failures, commands):
    part()
print("done")
