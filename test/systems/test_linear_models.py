"""Linear models, in files and in state-space objects."""

import json

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import yaml
from references import riccati

import dann_ros
from dann_ros import InputError

# An inverted pendulum: in continuous time, and sampled every 0.1 s.
A = np.array([[0.0, 1.0], [4.0, 0.0]])
B = np.array([[0.0], [1.0]])
SAMPLED_A, SAMPLED_B, *_ = scipy.signal.cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), 0.1)

LQR_PROBLEM = (SAMPLED_A, SAMPLED_B, np.eye(2), np.eye(1))
OPTIMAL_K, OPTIMAL_COST = riccati(*LQR_PROBLEM)


def pendulum(x, u, math=np):
    """Return the pendulum's next state as a list. Its linearization is `SAMPLED_A`, `SAMPLED_B`.

    `math` is the library that supplies the sine. The entries of `x` and `u` may be whole rows.
    """
    sine = math.sin(x[0])
    rate = x[1]
    rows = np.hstack([SAMPLED_A, SAMPLED_B]).tolist()
    return [a0 * sine + a1 * rate + b * u[0] for a0, a1, b in rows]


def write_system(path, content):
    """Write a dictionary of matrices and numbers in the format of the path's suffix."""
    plain = {key: np.array(value).tolist() for key, value in content.items()}
    if path.suffix == ".json":
        path.write_text(json.dumps(plain, indent="\t"))  # A YAML parser would refuse the tabs.
    elif path.suffix == ".yaml":
        path.write_text(yaml.safe_dump(plain))
    elif path.suffix == ".npz":
        np.savez(path, **content)
    else:
        scipy.io.savemat(path, content)


@pytest.mark.parametrize("suffix", [".json", ".yaml", ".npz", ".mat"])
@pytest.mark.parametrize(
    "content",
    [
        {"A": SAMPLED_A, "B": SAMPLED_B, "period": 0.1, "continuous": False},
        {"A": A, "B": B, "period": 0.1, "continuous": True},
    ],
    ids=["discrete", "continuous"],
)
def test_every_file_format_gives_riccatis_gain(tmp_path, suffix, content):
    system_file = tmp_path / f"system{suffix}"
    write_system(system_file, content)
    task_file = tmp_path / "task.yaml"
    task_file.write_text(f"system: {system_file.name}")

    for source in (system_file, task_file):
        gain = dann_ros.anneal(source)
        assert gain.K == pytest.approx(OPTIMAL_K, rel=1e-4)
        assert gain.period == 0.1

    repeated = dann_ros.anneal(gain.task)
    assert (repeated.K == gain.K).all()


def test_a_state_space_gives_python_controls_gain():
    continuous = control.ss(A, B, np.eye(2), 0)
    discrete = continuous.sample(0.1)
    expected, _, _ = control.dlqr(discrete, np.diag([3, 1]), 2)

    from_continuous = dann_ros.anneal(continuous, period=0.1, q=[3, 1], r=2)
    from_discrete = dann_ros.anneal(discrete, q=[3, 1], r=2)

    assert from_continuous.K == pytest.approx(expected, rel=1e-4)
    assert from_discrete.K == pytest.approx(expected, rel=1e-4)


def test_a_state_space_needs_exactly_one_period():
    continuous = control.ss(A, B, np.eye(2), 0)

    with pytest.raises(InputError, match="needs a period"):
        dann_ros.anneal(continuous)
    with pytest.raises(InputError, match=r"discrete at 0\.1 s"):
        dann_ros.anneal(continuous.sample(0.1), period=0.2)


SEEMS_CONTINUOUS = "`continuous: true`"
SEEMS_DISCRETE = "Is it discrete?"


@pytest.mark.parametrize(
    ("content", "reading", "doubt"),
    [
        ({"A": A, "B": B, "Ts": 0.1}, "discrete, with a period of 0.1 s", SEEMS_CONTINUOUS),
        ({"A": [[3, 1], [0, 1]], "B": B, "dt": 0.01}, "discrete", SEEMS_CONTINUOUS),
        ({"A": [[4, 3], [-4.5, -3.5]], "B": [[1], [0]], "Ts": 0.05}, "discrete", SEEMS_CONTINUOUS),
        ({"A": [[0, 1], [-2, 1]], "B": B, "Ts": 0.01}, "discrete", SEEMS_CONTINUOUS),
        ({"A": A, "B": B, "continuous": False}, "discrete, with a period of 1 s", None),
        ({"A": A, "B": B, "Ts": -1}, "discrete, with a period of 1 s", None),
        ({"A": A, "B": B, "dt": True}, "discrete, with a period of 1 s", None),
        ({"A": SAMPLED_A, "B": SAMPLED_B, "Ts": 0.1}, "discrete", None),
        ({"A": A, "B": B, "Ts": 0.1, "continuous": True}, "continuous", None),
        (
            {"A": SAMPLED_A, "B": SAMPLED_B, "Ts": 0.1, "continuous": True},
            "continuous",
            SEEMS_DISCRETE,
        ),
    ],
)
def test_the_reading_of_a_and_b_is_said_and_doubted_where_it_looks_wrong(
    dann, tmp_path, content, reading, doubt
):
    write_system(tmp_path / "ab.json", content)

    if doubt == SEEMS_CONTINUOUS:
        status, _, errors = dann("anneal", tmp_path / "ab.json")
        assert status == 2
        assert doubt in errors[0]

    status, _, errors = dann("anneal", tmp_path / "ab.json", "--set", "as_stated=true")

    assert status == 0
    assert errors[0].startswith(f"A and B are read as {reading}")
    warnings = [line for line in errors if line.startswith("warning")]
    if doubt is None:
        assert warnings == []
    else:
        assert len(warnings) == 1
        assert doubt in warnings[0]


def test_a_file_of_another_format_gets_the_list_of_those_that_work(tmp_path):
    np.savetxt(tmp_path / "ab.csv", A, delimiter=",")
    np.save(tmp_path / "a.npy", A)

    for path in (tmp_path / "ab.csv", tmp_path / "a.npy"):
        for source in (path, {"system": path}):
            with pytest.raises(InputError, match=r"\.json, \.yaml, \.npz or \.mat"):
                dann_ros.anneal(source)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ((np.ones((2, 3)), B), "A: must be square, got 2 x 3"),
        ((A, np.ones((3, 1))), "B: needs 2 rows"),
        ((A * np.nan, B), "A: expected a finite number, got NaN"),
        ((A * 1j, B), "A: expected a number"),
        (([[1, 2], [3]], B), "rows differ in length"),
        (pendulum, "wrapped in NumpySystem"),
    ],
)
def test_a_bad_system_gets_a_clear_error(system, message):
    with pytest.raises(InputError, match=message):
        dann_ros.anneal(system)
