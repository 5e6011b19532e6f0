"""Whole commands, warm, beside the same commands of release 0.1.0."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .measure import ROOT, run_python, set_options
from .subjects import ARMS, XARM
from .table import at_least, at_most, heading

RELEASE = "d8ad74d"

LONG = 5.0
"""A command that takes more seconds than this is timed once, and any other three times."""


def export(commit: str, folder: Path) -> Path:
    """Write a commit's files into a new folder, and return that."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


def warm_seconds(checkout: Path, cache: str, *arguments: object) -> float:
    """Return the seconds of a `dann` command of this checkout, after one run that is not timed."""

    def run() -> float:
        return run_python("-m", "dann_ros", *arguments, cache=cache, checkout=checkout).seconds

    run()
    first = run()
    return first if first > LONG else statistics.median([first, run(), run()])


def write_linear_system(path: Path, states: int) -> Path:
    """Write a random, unstable A and a B with a tenth as many inputs, and return the path."""
    rng = np.random.default_rng(0)
    A = 1.1 * rng.standard_normal((states, states)) / np.sqrt(states)
    B = rng.standard_normal((states, states // 10))
    path.write_text(json.dumps({"A": A.tolist(), "B": B.tolist()}))
    return path


def main() -> None:
    """Print the table."""
    heading("work", "now, and in 0.1.0", "figure", "target")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = export(RELEASE, folder / "release")
        cache = str(folder / "cache")
        gain = folder / "gain.yaml"

        def compare(work: str, target: float, *arguments: object) -> float:
            """Print a command's speed-up, and return its old seconds."""
            new, old = (warm_seconds(each, cache, *arguments) for each in (ROOT, release))
            at_least(work, f"{new:.1f} s, {old:.1f} s", old / new, target)
            return old

        cartpole_seconds = compare("cart-pole", 1.5, "anneal", "cartpole", "-o", gain)
        compare("its check, with a report", 3, "check", gain, "--report", folder / "report.html")
        compare("the paper's cart-pole, widen: 3", 3, "anneal", "paper", "--set", "widen=3")
        compare("100 linear states", 1, "anneal", write_linear_system(folder / "ab.json", 100))
        source, settings = ARMS["KUKA iiwa"]
        arm_seconds = compare("KUKA iiwa", 4, "anneal", source, *set_options(settings))

        seconds = warm_seconds(ROOT, cache, "anneal", XARM.source, *set_options(XARM.settings))
        work = "xArm6 with its friction, against the iiwa in 0.1.0"
        at_most(work, f"{seconds:.1f} s", seconds / arm_seconds, target=1)

        for task in ("lab_cartpole", "balancer"):
            seconds = warm_seconds(ROOT, cache, "anneal", task)
            work = f"{task}, against the cart-pole in 0.1.0"
            at_most(work, f"{seconds:.1f} s", seconds / cartpole_seconds, target=3)
