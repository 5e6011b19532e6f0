import contextlib
import importlib.util
import os
import random
from pathlib import Path

import pytest
from support import has_ros, require

import dann_ros

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(random.SystemRandom().randrange(20, 100))

IS_WORKER = "PYTEST_XDIST_WORKER" in os.environ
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
STOCK_TESTS = (
    "test_clock.py",
    "test_controller.py",
    "test_launch.py",
    "test_stock.py",
    "test_transit.py",
)
"""What runs without the references, as under `colcon test`: these need only what package.xml lists."""

collect_ignore = []


def pytest_addoption(parser):
    parser.addoption(
        "--whole",
        action="store_true",
        help="run every test, even if a reference package is missing",
    )


def pytest_configure(config):
    if config.getoption("--whole"):
        os.environ["DANN_WHOLE_SUITE"] = "1"
    elif not all(map(importlib.util.find_spec, REFERENCES)):
        modules = Path(__file__).parent.rglob("test_*.py")
        collect_ignore.extend(str(path) for path in modules if path.name not in STOCK_TESTS)


def pytest_report_header():
    return (
        "Only the tests for a stock ROS machine run here. `make test` runs them all."
        if collect_ignore
        else None
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` runs two processes. One takes all the tests over topics, first and in turn."""
    if IS_WORKER:
        items.sort(key=lambda item: "stacks" not in item.fixturenames)
        for item in items:
            if "stacks" in item.fixturenames:
                item.add_marker(pytest.mark.xdist_group("topics"))


def pytest_runtest_setup(item):
    """Robots are balanced over topics in real time, so every other test gives way to those."""
    if IS_WORKER and "stacks" not in item.fixturenames:
        os.setpriority(os.PRIO_PROCESS, 0, max(10, os.getpriority(os.PRIO_PROCESS, 0)))


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    os.environ["DANN_CACHE_DIR"] = str((own.parent if IS_WORKER else own) / "kernels")


@pytest.fixture(scope="session")
def cartpole_gain():
    return dann_ros.anneal("cartpole")


@pytest.fixture(scope="session")
def gain_file(cartpole_gain, tmp_path_factory):
    path = tmp_path_factory.mktemp("gain") / "gain.yaml"
    cartpole_gain.save(path)
    return path


@pytest.fixture
def dann(capfd):
    """Run the command line in this process, and return its status, output and error lines."""
    from dann_ros.cli import main

    def run(*words):
        status = main([str(word) for word in words])
        out, err = capfd.readouterr()
        return status, out, err.splitlines()

    return run


@pytest.fixture
def stacks(tmp_path):
    """Make `Stack`s, and end all that they started."""
    require(has_ros(), "ROS 2")
    from ros_support import Stack

    with contextlib.ExitStack() as cleanup:
        yield lambda namespace=None: cleanup.enter_context(
            contextlib.closing(Stack(tmp_path, namespace))
        )


@pytest.fixture
def stack(stacks):
    return stacks()
