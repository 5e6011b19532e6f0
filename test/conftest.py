import contextlib
import importlib.util
import os
import random

import pytest
from support import has_ros, require

import dann_ros

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(random.SystemRandom().randrange(20, 100))

REFERENCES = ("casadi", "control", "hypothesis", "mujoco", "pinocchio", "pybullet", "scipy", "torch")
STOCK_TESTS = ("test_clock.py", "test_controller.py", "test_launch.py", "test_stock.py", "test_transit.py")
"""What runs without the references, as under `colcon test`: these need only what package.xml lists."""


def pytest_addoption(parser):
    parser.addoption("--whole", action="store_true", help="run every test, even if a reference package is missing")


def pytest_configure(config):
    if config.getoption("--whole"):
        os.environ["DANN_WHOLE_SUITE"] = "1"
    elif not all(map(importlib.util.find_spec, REFERENCES)):
        folder = os.path.dirname(__file__)
        collect_ignore.extend(name for name in os.listdir(folder) if name not in STOCK_TESTS)


collect_ignore = []


def pytest_report_header():
    return "Only the tests for a stock ROS machine run here. `make test` runs them all." if collect_ignore else None


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(tmp_path_factory):
    os.environ["DANN_CACHE_DIR"] = str(tmp_path_factory.mktemp("kernels"))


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
        yield lambda namespace=None: cleanup.enter_context(contextlib.closing(Stack(tmp_path, namespace)))


@pytest.fixture
def stack(stacks):
    return stacks()
