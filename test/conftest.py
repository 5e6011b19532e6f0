"""The suite's options, the order of its tests, and the fixtures that many of them share."""

import contextlib
import importlib.util
import os
import random
from pathlib import Path

import pytest
from support import SHARED, has_ros, require

import dann_ros

# Nodes under test must not hear a real robot, or another run of the suite.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(random.SystemRandom().randrange(20, 100))

IS_WORKER = "PYTEST_XDIST_WORKER" in os.environ
"""Whether this is one of several processes that share the tests."""

LOW_PRIORITY = 10
"""The niceness of a worker that gives way to the tests over topics."""

REFERENCES = (
    "casadi",
    "control",
    "hypothesis",
    "mujoco",
    "pinocchio",
    "pybullet",
    "scipy",
    "torch",
)
"""The packages that the whole suite needs. Most supply expected values."""

STOCK_TESTS = (
    "test_clock.py",
    "test_controller.py",
    "test_launch.py",
    "test_result.py",
    "test_running.py",
    "test_setpoints.py",
    "test_stock.py",
    "test_message_age.py",
    "test_transport.py",
    "test_whole_states.py",
)
"""What runs without the references, as under `colcon test`. These need only package.xml's list."""

collect_ignore = []
"""The files that pytest leaves out."""


def pytest_addoption(parser):
    parser.addoption(
        "--whole",
        action="store_true",
        help="run every test, even if a reference package is missing",
    )


def pytest_configure(config):
    """Leave out all but the stock tests if a reference is missing, unless `--whole` is given."""
    if config.getoption("--whole"):
        os.environ["DANN_WHOLE_SUITE"] = "1"
        if os.environ.get("CI") and not SHARED.is_dir():
            raise pytest.UsageError(f"{SHARED} is missing, and CI must not skip its tests.")
        return
    if all(importlib.util.find_spec(package) for package in REFERENCES):
        return

    for path in Path(__file__).parent.rglob("test_*.py"):
        if path.name not in STOCK_TESTS:
            collect_ignore.append(str(path))


def pytest_report_header():
    if collect_ignore:
        return "Only the tests for a stock ROS machine run here. `make test` runs them all."
    return None


def uses_topics(item):
    """Return whether a test starts nodes and talks to them."""
    return "stacks" in item.fixturenames


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` runs two processes. One takes all the tests over topics, first and in turn."""
    if not IS_WORKER:
        return

    items.sort(key=lambda item: not uses_topics(item))
    for item in items:
        if uses_topics(item):
            item.add_marker(pytest.mark.xdist_group("topics"))


def pytest_runtest_setup(item):
    """Robots are balanced over topics in real time, so every other test gives way to those."""
    if IS_WORKER and not uses_topics(item):
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        os.setpriority(os.PRIO_PROCESS, 0, max(LOW_PRIORITY, niceness))


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    """Give the run a kernel cache and a ROS home of its own, which its workers share."""
    folder = tmp_path_factory.getbasetemp()
    if IS_WORKER:
        folder = folder.parent
    os.environ["DANN_CACHE_DIR"] = str(folder / "kernels")
    os.environ["ROS_HOME"] = str(folder / "ros")


@pytest.fixture(scope="session")
def cartpole_gain():
    """The shipped cart-pole's `Gain`, annealed once with default settings."""
    return dann_ros.anneal("cartpole")


@pytest.fixture(scope="session")
def gain_file(cartpole_gain, tmp_path_factory):
    """The path of a file that holds `cartpole_gain`. All tests share it, so none may change it."""
    path = tmp_path_factory.mktemp("gain") / "gain.yaml"
    cartpole_gain.save(path)
    return path


@pytest.fixture(scope="session")
def lab_gain():
    """The `Gain` of the laboratory cart-pole, annealed once."""
    return dann_ros.anneal("lab_cartpole")


@pytest.fixture(scope="session")
def balancer_gain():
    """The `Gain` of the shipped robot on two wheels, annealed once."""
    return dann_ros.anneal("balancer")


@pytest.fixture(scope="session")
def swing_gain():
    """The `Gain` of the cart-pole with a swing-up, annealed once."""
    return dann_ros.anneal("cartpole_swing_up")


@pytest.fixture
def dann(capfd):
    """A function that runs the command line in this process.

    It returns the exit status, the standard output as one text, and the lines of standard error.
    """
    from dann_ros.cli import main

    def run(*words):
        status = main([str(word) for word in words])
        output, errors = capfd.readouterr()
        return status, output, errors.splitlines()

    return run


@pytest.fixture
def stacks(tmp_path):
    """A function that returns a new `Stack`. All that it starts ends with the test."""
    require(has_ros(), "ROS 2")
    from ros_support import Stack

    with contextlib.ExitStack() as cleanup:

        def new_stack(namespace=None):
            stack = Stack(tmp_path, namespace)
            cleanup.callback(stack.close)
            return stack

        yield new_stack


@pytest.fixture
def stack(stacks):
    """One `Stack`, in a namespace of its own."""
    return stacks()
