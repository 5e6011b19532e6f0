"""Where DDS gives no answer, or hangs as a node leaves, a process still reports and exits.

Each runs in a process of its own, since a real hang would stop pytest.
"""

import random
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from support import CARTPOLE, ROOT, until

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

IMPATIENCE = """
from dann_ros.nodes import gain_client
gain_client.ANSWER_TIMEOUT = 0.2
"""

LOST_ANSWER = """
import time, types, rclpy.task
from dann_ros.nodes import gain_client

def ask(*_, **flags):
    gain_client.time = types.SimpleNamespace(monotonic=lambda: time.monotonic() + 60)
    return rclpy.task.Future()

gain_client.ask = ask
"""


def python(*pieces):
    """Return the command line that runs some pieces of code in turn."""
    return [sys.executable, "-c", "\n".join(pieces)]


def run_dann(fault, *arguments):
    """Run `dann` after the code of a fault, and return the completed process."""
    command = [*python(fault, "from dann_ros.cli import script; script()"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=60)


def run_hanging(*arguments):
    """Return the status, the output, and what `dann` said on standard error before the hang."""
    result = run_dann(HANG, *arguments)
    errors, hang, _ = result.stderr.partition("hanging\n")
    assert hang, errors
    return result.returncode, result.stdout, errors


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    """Buffer the output, and keep the shared memory that is left behind from the other tests."""
    monkeypatch.setenv("ROS_DOMAIN_ID", str(random.SystemRandom().randrange(10, 20)))
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


def test_sending_to_nobody_ends_with_status_1(stack, gain_file, dann):
    result = run_dann(IMPATIENCE, "send", gain_file, "--namespace", stack.namespace)
    assert result.returncode == 1
    errors = result.stderr.splitlines()
    assert "no controller answered" in errors[0]
    assert f"{stack.namespace}/controller/set_gain" in errors[0]
    assert dann("send", gain_file, "--namespace", "my robot")[0] == 2
    assert dann("send", CARTPOLE)[0] == 2


def test_a_lost_answer_is_told_from_a_missing_controller(stack, gain_file):
    stack.start("controller", gain_file=gain_file)
    until(lambda: stack.said("controller"), "the controller")
    result = run_dann(LOST_ANSWER, "send", gain_file, "--namespace", stack.namespace)
    assert result.returncode == 1
    assert "It may have taken the gain" in result.stderr


def test_a_hung_send_reports_success_or_a_refusal(stack, gain_file, cartpole_gain, tmp_path):
    stack.start("controller", gain_file=gain_file)
    stack.answer(cartpole_gain([0, 0.1, 0, 0]))
    send = ["send", "--namespace", stack.namespace]

    status, output, _ = run_hanging(*send, gain_file)
    assert (status, output) == (0, f"The gain {cartpole_gain.fingerprint} is in use.\n")

    replace(cartpole_gain, K=-cartpole_gain.K).save(tmp_path / "bad.yaml")
    status, _, errors = run_hanging(*send, tmp_path / "bad.yaml")
    assert status == 2
    assert "unstable on the linear model" in errors


def test_a_hung_demo_gives_its_verdict(stacks, gain_file):
    status, output, _ = run_hanging("demo", "--gain", gain_file, "--set", "delay=30")
    assert status == 1
    assert output.startswith("not caught:")


def test_a_hung_controller_sends_the_safe_command_and_exits(stack, gain_file, cartpole_gain):
    arguments = ["--ros-args", "-r", f"__ns:=/{stack.namespace}", "-p", f"gain_file:={gain_file}"]
    arguments += ["-p", "state_timeout:=60.0"]  # So that only stopping sends the safe command.
    command = [*python(HANG, "from dann_ros.nodes.controller import main; main()"), *arguments]
    controller = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=ROOT)
    stack.started.append(controller)
    stack.answer(cartpole_gain([0, 0.1, 0, 0]))

    controller.send_signal(signal.SIGINT)
    _, errors = controller.communicate(timeout=60)
    assert controller.returncode == 0
    assert errors.index("the safe command was sent") < errors.index("hanging\n")
    until(lambda: stack.commands[-1] == [0.0], "the safe command")
