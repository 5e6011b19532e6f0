"""Timing, whole-process measurement, and rows of results."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"


def medians(*functions: Callable[[], object], rounds: int = 7, burst: float = 0.3) -> list[float]:
    """Time the functions in turn, so that a drift in the machine's speed falls on all alike."""
    times: list[list[float]] = [[] for _ in functions]
    for function in functions:
        function()
    for _ in range(rounds):
        for function, found in zip(functions, times, strict=True):
            time.sleep(0.05)  # A peer's idle threads spin for a while.
            until = time.perf_counter() + burst
            while (began := time.perf_counter()) < until:
                function()
                found.append(time.perf_counter() - began)
    return [statistics.median(found) for found in times]


def whole_process(*words: object, cache: str | None = None, status: int = 0) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a Python process, which must end with `status`.

    With no `cache` its kernel cache is empty.
    """
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as log:
        # A child's peak begins at its parent's size, so a small process goes between.
        launcher = "import os, sys; _, status, used = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, sys.argv[1:]), 0)"
        report = "print('\\n', used.ru_maxrss); sys.exit(os.waitstatus_to_exitcode(status))"
        command = [
            sys.executable,
            "-S",
            "-c",
            f"{launcher}; {report}",
            sys.executable,
            *map(str, words),
        ]
        began = time.perf_counter()
        done = subprocess.run(
            command,
            env=os.environ | {"DANN_CACHE_DIR": cache or empty},
            stdout=subprocess.PIPE,
            stderr=log,
            cwd=ROOT,
        )
        seconds = time.perf_counter() - began
        if done.returncode != status:
            log.seek(0)
            raise RuntimeError(log.read())
    return seconds, int(done.stdout.split()[-1]) / (1e6 if sys.platform == "darwin" else 1e3)


def cold_and_warm(*words: object, rounds: int = 3) -> tuple[float, float, float]:
    """Return the cold seconds, the median warm seconds and the peak megabytes of a `dann` command."""
    with tempfile.TemporaryDirectory() as cache:
        runs = [whole_process("-m", "dann_ros", *words, cache=cache) for _ in range(1 + rounds)]
    return (
        runs[0][0],
        statistics.median(seconds for seconds, _ in runs[1:]),
        max(size for _, size in runs),
    )


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")


def against(
    work: str, measured: str, value: float, target: float, at_least: bool = True, unit: str = "x"
) -> None:
    """Print a figure beside its target."""
    met = value >= target if at_least else value <= target
    shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    row(
        work,
        measured,
        f"{shown}{unit}",
        f"{'≥' if at_least else '≤'} {target:,g}{unit}{'' if met else ' MISSED'}",
    )


def assignments(settings: dict[str, object]) -> Sequence[str]:
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
