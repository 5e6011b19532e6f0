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
from ..runtime.annealer.saving import save_keeping_old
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
        help="a task file, a robot's URDF or MJCF, a file with A and B, or a shipped task's name",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the gain here; without this it is printed"
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Anneal the task, and save or print the gain. Return 0, or 1 if it is not all that was asked.

    Raises:
        InputError: if the task is wrong, or the output cannot be written.
        NoGainError: if no stabilizing gain is found.
    """
    task = Task.load(arguments.task, parse_assignments(arguments.set))
    if arguments.output:
        files.require_writable(arguments.output, besides=[task.origin, task.urdf, task.system])

    gain, shortfall = _find_gain(task, console, as_json=arguments.json)

    if arguments.output:
        kept_as = _save(gain, arguments.output, arguments.json, keeps_old=bool(shortfall))
        if kept_as:
            console.say(f"The file that was there is kept as {kept_as}.")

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
    if shortfall:
        console.say(f"dann: {shortfall}")
    return 1 if shortfall else 0


def _find_gain(task: Task, console: Console, as_json: bool) -> tuple[Gain, str]:
    """Return the task's gain, and what it falls short in, if anything. Progress is shown.

    With `as_json`, a failure that leaves no gain is printed as JSON.
    """
    training.require()
    from ..workflows.anneal import anneal

    start_time = time.perf_counter()
    try:
        gain = anneal(task, on_stage=console.stage)
    except NoGainError as error:
        if error.gain is not None:
            return error.gain, str(error)
        if as_json:
            failure = {"error": str(error), "discount": error.discount, "stages": error.history}
            print(documents.to_json(failure))
        raise

    seconds = time.perf_counter() - start_time
    console.say(_describe_run(gain, seconds))
    has_no_swing = "failure" in gain.result.get("swing_up", {})
    return gain, "no swing-up was found, so the gain only balances." * has_no_swing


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


def _save(gain: Gain, path: str, as_json: bool, keeps_old: bool) -> str:
    """Save the gain. With `keeps_old`, return the name of a copy of any file that it replaces.

    Raises:
        InputError: if the file cannot be written. The whole gain is printed first.
    """
    try:
        if keeps_old:
            return save_keeping_old(gain, path)
        gain.save(path)
        return ""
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
