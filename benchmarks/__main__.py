"""Run benchmarks by name, or all of them: python -m benchmarks [NAME ...]."""

import importlib
import platform
import subprocess
import sys

from dann_ros.engines.workers import cores

NAMES = ("startup", "rollouts", "annealing", "robots", "basins", "hard_inputs", "latency")


def main(names: list[str]) -> int:
    if stray := set(names) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(stray)}; there are: {', '.join(NAMES)}")
    if len(names) == 1:
        print(
            f"\n## {names[0]} ({platform.machine()}, {cores()} cores, Python {platform.python_version()})\n"
        )
        importlib.import_module(f"benchmarks.{names[0]}").main()
        return 0
    # One process each, so that no peer's threads or memory linger into the next.
    return max(
        subprocess.call([sys.executable, "-m", "benchmarks", name]) for name in names or NAMES
    )


sys.exit(main(sys.argv[1:]))
