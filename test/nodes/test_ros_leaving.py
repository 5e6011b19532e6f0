"""A process that hangs as it leaves the ROS graph still says what it did, and exits."""

import random
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from support import ROOT, until

HANG = """
import ctypes, os, rclpy.node
from dann_ros.runtime import leaving

def hang(node):
    os.write(2, b"hanging\\n")
    while True:
        ctypes.PyDLL(None).pause()  # This holds the GIL, as Fast DDS does.

rclpy.node.Node.destroy_node = hang
leaving.EXIT_SECONDS = 1
"""


def hanging(module, function):
    """Return the command line that runs an entry point whose node cannot be destroyed."""
    return [sys.executable, "-c", f"{HANG}\nfrom {module} import {function}\n{function}()"]


def run(command, *arguments):
    """Return the status, the output, and what was said on standard error before the hang."""
    result = subprocess.run(
        [*command, *arguments], capture_output=True, text=True, cwd=ROOT, timeout=60
    )
    errors, hang, _ = result.stderr.partition("hanging\n")
    assert hang, errors
    return result.returncode, result.stdout, errors


DANN = hanging("dann_ros.cli", "script")
CONTROLLER = hanging("dann_ros.nodes.controller", "main")


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    """Buffer the output, and keep the shared memory that is left behind from the other tests."""
    monkeypatch.setenv("ROS_DOMAIN_ID", str(random.SystemRandom().randrange(10, 20)))
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


def test_send_reports_a_gain_in_use_and_a_refusal(stack, gain_file, cartpole_gain, tmp_path):
    stack.start("controller", gain_file=gain_file)
    stack.answer(cartpole_gain([0, 0.1, 0, 0]))
    send = [*DANN, "send", "--namespace", stack.namespace]

    status, output, _ = run(send, gain_file)
    assert (status, output) == (0, f"The gain {cartpole_gain.fingerprint} is in use.\n")

    replace(cartpole_gain, K=-cartpole_gain.K).save(tmp_path / "bad.yaml")
    status, _, errors = run(send, tmp_path / "bad.yaml")
    assert status == 2
    assert "unstable on the linear model" in errors


def test_the_demo_gives_its_verdict(stacks, gain_file):
    status, output, _ = run(DANN, "demo", "--gain", gain_file, "--set", "delay=30")
    assert status == 1
    assert output.startswith("not caught:")


def test_a_controller_sends_the_safe_command_and_exits(stack, gain_file, cartpole_gain):
    arguments = ["--ros-args", "-r", f"__ns:=/{stack.namespace}", "-p", f"gain_file:={gain_file}"]
    arguments += ["-p", "state_timeout:=60.0"]  # So that only stopping sends the safe command.
    controller = subprocess.Popen(
        [*CONTROLLER, *arguments], stderr=subprocess.PIPE, text=True, cwd=ROOT
    )
    stack.started.append(controller)
    stack.answer(cartpole_gain([0, 0.1, 0, 0]))

    controller.send_signal(signal.SIGINT)
    _, errors = controller.communicate(timeout=60)
    assert controller.returncode == 0
    assert errors.index("the safe command was sent") < errors.index("hanging\n")
    until(lambda: stack.commands[-1] == [0.0], "the safe command")
