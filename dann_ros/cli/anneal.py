"""`dann anneal`: find a stabilizing gain, and save or print it."""

from __future__ import annotations

import argparse
import math
import sys
import time

from ..errors import InputError, NoGainError
from ..gain import Gain
from ..law.choice import DERIVED
from ..report.console import Console
from ..runtime import training
from ..settings import documents, files
from ..settings.task import Task, parse_assignments
from . import options

SUMMARY = "Find a stabilizing gain, and check it."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann anneal`."""
    options.add_set(parser)
    options.add_json(parser)
    parser.add_argument(
        "task",
        metavar="TASK",
        help="a task file, a URDF or xacro file, a file with A and B, or a shipped task's name",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the gain here; without this it is printed"
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Anneal the task, save or print the gain, and return 0.

    Raises:
        InputError: if the task is wrong, or the output cannot be written.
        NoGainError: if no stabilizing gain is found.
    """
    task = Task.load(arguments.task, parse_assignments(arguments.set))
    if arguments.output:
        files.require_writable(arguments.output, besides=[task.origin, task.urdf, task.system])

    gain = _find_gain(task, console, as_json=arguments.json)

    if arguments.output:
        _save(gain, arguments.output, as_json=arguments.json)

    if arguments.json:
        print(documents.to_json(gain.to_dict()))
    elif arguments.output:
        _print_control_law(gain)
        console.say(f"Saved to {arguments.output}.")
    elif sys.stdout.isatty():
        _print_control_law(gain)
        console.say("Add -o FILE to save it, with its task and history.")
    else:
        print(gain.dumps(), end="")
    return 0


def _find_gain(task: Task, console: Console, as_json: bool) -> Gain:
    """Return the task's gain, showing progress. With `as_json`, a failure is printed as JSON."""
    training.require()
    from ..workflows.anneal import anneal

    start_time = time.perf_counter()
    try:
        gain = anneal(task, on_stage=console.stage)
    except NoGainError as error:
        if as_json:
            failure = {"error": str(error), "discount": error.discount, "stages": error.history}
            print(documents.to_json(failure))
        raise

    seconds = time.perf_counter() - start_time
    console.say(_describe_run(gain, seconds))
    return gain


def _describe_run(gain: Gain, seconds: float) -> str:
    """Return one sentence with the work that annealing took, and the basin if it was measured."""
    sentence = f"Annealed in {len(gain.history)} stages"

    simulator_steps = gain.result["simulator_steps"]
    if simulator_steps:
        sentence += f" and {simulator_steps:,} simulator steps"

    sentence += f", and checked, in {seconds:.1f} s"

    basin = gain.result.basin
    if basin == math.inf:
        sentence += "; the search found no edge to the basin"
    elif basin is not None:
        # The basin is a norm over states, each in its own SI unit.
        sentence += f"; the basin is about {basin:.3g} (SI)"
    swing = gain.result.get("swing_up", {})
    if "first_try" in swing:
        sentence += (
            f"; {swing['first_try']} of {swing['robots']} varied robots swing up at the first try, "
            f"in about {swing['median_seconds']:.2g} s"
        )
    return sentence + "."


def _save(gain: Gain, path: str, as_json: bool) -> None:
    """Save the gain.

    Raises:
        InputError: if the file cannot be written. The whole gain is printed first.
    """
    try:
        gain.save(path)
    except InputError as error:
        if as_json:
            print(documents.to_json(gain.to_dict()))
        else:
            print(gain.dumps().rstrip("\n"))
        message = f"{error} The gain was printed instead, so that it is not lost."
        raise InputError(message) from None


def _print_control_law(gain: Gain) -> None:
    """Print the gain as YAML, without the long records of its task, result and derived law."""
    left_out = (
        ("task", "result") if gain.law.keys().isdisjoint(DERIVED) else ("task", "result", "law")
    )
    law = {key: value for key, value in gain.to_dict().items() if key not in left_out}
    print(documents.to_yaml(law), end="")
