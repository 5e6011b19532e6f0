"""A stop signal prints no traceback, even where its exception comes out as another."""

import subprocess
import sys

import pytest
from support import ROOT

FAILING_IMPORT = """
import signal, sys

def fail_at_import(event, arguments):
    if event == "import" and arguments[0] == "dann_ros.annealing":
        try:
            {action}
        except BaseException as error:
            raise ImportError("initialization failed") from error

sys.addaudithook(fail_at_import)
from dann_ros.{module} import {function}
{function}()
"""
"""A script in which an import wraps the exception of `action`, as extension modules do."""


def run(module, function, action):
    """Start an anneal at an entry point, and return the exit status and the standard error."""
    script = FAILING_IMPORT.format(module=module, function=function, action=action)
    command = [sys.executable, "-c", script, "anneal", "cartpole"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=ROOT
    ) as process:
        print("{}", file=process.stdin, flush=True)  # A job's task. To close this would cancel it.
        errors = process.stderr.read()
        return process.wait(), errors


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_command_is_silent(name):
    assert run("cli", "script", f"signal.raise_signal(signal.{name})") == (130, "")


def test_a_cancelled_job_is_silent():
    assert run("runtime.annealer.job", "main", "signal.raise_signal(signal.SIGTERM)") == (1, "")


@pytest.mark.parametrize("entry_point", [("cli", "script"), ("runtime.annealer.job", "main")])
def test_a_fault_with_no_signal_is_still_shown(entry_point):
    status, errors = run(*entry_point, "1 / 0")
    assert status == 1
    assert "ZeroDivisionError" in errors
