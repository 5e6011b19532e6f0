"""Run benchmarks by name, or all of them: python -m benchmarks [NAME ...]."""

import importlib
import platform
import subprocess
import sys

from dann_ros.engines.workers import cores

NAMES = (
    "startup",
    "rollouts",
    "gpu",
    "annealing",
    "commands",
    "chains",
    "robots",
    "basins",
    "real_robots",
    "wheels",
    "mjcf",
    "swing_up",
    "faults",
    "hard_inputs",
    "latency",
    "joins",
    "tuning",
)


def run_here(name: str) -> None:
    """Run one benchmark in this process, under a heading that describes the machine."""
    machine = f"{platform.machine()}, {cores()} cores, Python {platform.python_version()}"
    print(f"\n## {name} ({machine})\n")
    importlib.import_module(f"benchmarks.{name}").main()


def main(names: list[str]) -> int:
    """Run the named benchmarks, or all if none is named, and return the exit status."""
    unknown = set(names) - set(NAMES)
    if unknown:
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(NAMES)}")

    if len(names) == 1:
        run_here(names[0])
        return 0

    # One process each, so that no peer's threads or memory linger into the next.
    statuses = []
    for name in names or NAMES:
        statuses.append(subprocess.call([sys.executable, "-m", "benchmarks", name]))
    return max(statuses)


sys.exit(main(sys.argv[1:]))
