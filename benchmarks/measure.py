"""Timing functions in this process, and measuring the time and memory of whole processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent

COOL_DOWN = 0.05
"""Seconds between two contenders, since a peer's idle threads spin for a while."""

# A child's peak memory begins at its parent's size, so this small program goes between the two.
# It runs Python with its own arguments, and prints that process's peak memory last.
_LAUNCHER = """
import os, sys
child = os.spawnv(os.P_NOWAIT, sys.executable, sys.argv[1:])
_, status, usage = os.wait4(child, 0)
print("\\n", usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""

# `ru_maxrss` is in bytes on macOS, and in kilobytes on Linux.
_MAXRSS_PER_MEGABYTE = 1e6 if sys.platform == "darwin" else 1e3


class Usage(NamedTuple):
    """The wall time of a process, and its peak memory."""

    seconds: float
    megabytes: float


class ColdAndWarm(NamedTuple):
    """What a command takes with an empty kernel cache, and then with a full one.

    Attributes:
        cold_seconds: of the first run.
        warm_seconds: the median of the later runs.
        megabytes: the peak memory of any run.
    """

    cold_seconds: float
    warm_seconds: float
    megabytes: float


def median_seconds(
    *functions: Callable[[], object], rounds: int = 7, burst: float = 0.3
) -> list[float]:
    """Return the median seconds of one call to each function.

    Each is called once to warm up. Then they take turns of `burst` seconds, `rounds` times over,
    so that a drift in the machine's speed falls on all alike.
    """
    for function in functions:
        function()

    durations: list[list[float]] = [[] for _ in functions]
    for _ in range(rounds):
        for index, function in enumerate(functions):
            time.sleep(COOL_DOWN)
            durations[index] += _time_calls(function, burst)
    return [statistics.median(seconds) for seconds in durations]


def _time_calls(function: Callable[[], object], burst: float) -> list[float]:
    """Call a function repeatedly for `burst` seconds, and return the seconds of each call."""
    durations = []
    deadline = time.perf_counter() + burst
    while time.perf_counter() < deadline:
        began = time.perf_counter()
        function()
        durations.append(time.perf_counter() - began)
    return durations


def run_python(
    *arguments: object, cache: str | None = None, status: int = 0, checkout: Path = ROOT
) -> Usage:
    """Run a new Python process, and return what it used.

    Args:
        arguments: its command line.
        cache: the folder of its kernel cache; None for an empty one.
        status: the exit status that it must end with.
        checkout: the folder that it runs in, and so takes `dann_ros` from.

    Raises:
        RuntimeError: with the process's error output, if it ends with another status.
    """
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as empty_cache, tempfile.TemporaryFile("w+") as log:
        environment = os.environ | {"DANN_CACHE_DIR": cache or empty_cache}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.

        began = time.perf_counter()
        process = subprocess.run(
            command, env=environment, stdout=subprocess.PIPE, stderr=log, cwd=checkout
        )
        seconds = time.perf_counter() - began

        if process.returncode != status:
            log.seek(0)
            raise RuntimeError(log.read())

    maxrss = int(process.stdout.split()[-1])
    return Usage(seconds, maxrss / _MAXRSS_PER_MEGABYTE)


def run_dann(*arguments: object, cache: str | None = None, status: int = 0) -> Usage:
    """Run a `dann` command as a new process, and return what it used. See `run_python`."""
    return run_python("-m", "dann_ros", *arguments, cache=cache, status=status)


def cold_and_warm(*arguments: object, warm_runs: int = 3) -> ColdAndWarm:
    """Run a `dann` command from an empty kernel cache, and then `warm_runs` times more."""
    with tempfile.TemporaryDirectory() as cache:
        cold = run_dann(*arguments, cache=cache)
        warm = [run_dann(*arguments, cache=cache) for _ in range(warm_runs)]

    return ColdAndWarm(
        cold_seconds=cold.seconds,
        warm_seconds=statistics.median(usage.seconds for usage in warm),
        megabytes=max(usage.megabytes for usage in [cold, *warm]),
    )


def set_options(settings: Mapping[str, object]) -> list[str]:
    """Return the `--set` options that give these settings to a `dann` command."""
    options = []
    for name, value in settings.items():
        options += ["--set", f"{name}={value}"]
    return options
