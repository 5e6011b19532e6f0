"""The `dann` command. Results go to standard output; progress and errors go to standard error."""

from __future__ import annotations

import argparse
import os
import sys
import textwrap
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import DannError, InputError, NoGainError, blame, suggestion
from ..gain import Gain
from ..gain.export import c_header
from ..report.console import Console, messages_to
from ..runtime import training
from ..settings import documents, files, values
from ..settings.declarations import SETTINGS
from ..settings.task import Task, parse_assignments


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            raise InputError(
                f"no choice {value!r}.{suggestion(value, action.choices)} They are: {', '.join(action.choices)}."
            )


def parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    top = _Parser(prog="dann", description="Stabilizing feedback gains by discount annealing.")
    top.add_argument("--version", action="version", version=f"dann {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    task_help = "a task file, a URDF or xacro file, a file with A and B, or a shipped task's name"

    def command(
        function: Any, settings: bool = True, json: bool = False
    ) -> argparse.ArgumentParser:
        summary = function.__doc__.strip()
        sub = commands.add_parser(
            function.__name__.lstrip("_"),
            help=summary[0].lower() + summary[1:-1],
            description=summary,
        )
        sub.set_defaults(run=function)
        if settings:
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="override a setting; VALUE is YAML",
            )
        if json:
            sub.add_argument("--json", action="store_true", help="print the result as JSON")
        return sub

    sub = command(_anneal, json=True)
    sub.add_argument("task", metavar="TASK", help=task_help)
    sub.add_argument(
        "-o", "--output", metavar="FILE", help="save the gain here; without this it is printed"
    )

    sub = command(_demo)
    sub.add_argument(
        "task",
        metavar="TASK",
        nargs="?",
        default="",
        help="a robot or its task; cartpole by default",
    )
    sub.add_argument("--gain", metavar="FILE", default="", help="run this gain, with no annealing")
    sub.add_argument(
        "--duration",
        metavar="SECONDS",
        help="balance for this long, and not just until it is caught",
    )
    sub.add_argument("--gui", action="store_true", help="show the plant in a PyBullet window")

    sub = command(_check, json=True)
    sub.add_argument("gain", metavar="GAIN", help="a gain file")
    sub.add_argument(
        "--task", metavar="TASK", help="the task or robot to judge it on; by default its own"
    )
    sub.add_argument(
        "--report", metavar="FILE.html", help="write a self-contained page of the results"
    )
    sub.add_argument(
        "--picture", metavar="FILE.svg", help="write the report's headline charts as one picture"
    )

    sub = command(_inspect, json=True)
    sub.add_argument("robot", metavar="ROBOT", help="a URDF or xacro file, or its task")
    sub.add_argument(
        "--write-task", metavar="FILE.yaml", help="write a commented task file to edit"
    )
    sub.add_argument(
        "--write-linearization", metavar="FILE", help="write A, B and their names, as JSON or YAML"
    )

    sub = command(_export, settings=False)
    sub.add_argument("gain", metavar="GAIN", help="a gain file")
    sub.add_argument(
        "-o", "--output", metavar="FILE", help="save it here; without this it is printed"
    )
    sub.add_argument(
        "--format", choices=["c", "json"], help="json for a FILE that ends in .json, and else c"
    )
    sub.add_argument("--name", default="dann", help="the prefix of the header's identifiers (dann)")

    sub = command(_paper, json=True)
    sub.add_argument(
        "-o",
        "--output",
        metavar="FOLDER",
        default="paper_results",
        help="where to write (paper_results)",
    )
    sub.add_argument("--seeds", metavar="N", default="5", help="trials of each experiment (5)")

    command(_settings, settings=False)

    sub = command(_setup, settings=False)
    sub.add_argument(
        "--torch", action="store_true", help="add torch too, for the torch engine (several GB)"
    )
    return top


def _anneal(arguments: argparse.Namespace, console: Console) -> int:
    """Find a stabilizing gain, and check it."""
    task = Task.load(arguments.task, parse_assignments(arguments.set))
    if arguments.output:
        files.require_writable(arguments.output, besides=[task.origin, task.urdf, task.system])
    training.require()
    from ..workflows.anneal import anneal

    began = time.perf_counter()
    try:
        gain = anneal(task, on_stage=console.stage)
    except NoGainError as error:
        if arguments.json:
            print(
                documents.to_json(
                    {"error": str(error), "discount": error.discount, "stages": error.history}
                )
            )
        raise
    result = gain.result
    basin = f"; the basin is about {result['basin']:.3g}" if "basin" in result else ""
    steps = (
        f" and {result['simulator_steps']:,} simulator steps" if result["simulator_steps"] else ""
    )
    console.say(
        f"Annealed in {len(gain.history)} stages{steps}, and checked, in {time.perf_counter() - began:.1f} s{basin}."
    )
    if arguments.output:
        try:
            gain.save(arguments.output)
        except InputError as error:
            print(
                documents.to_json(gain.to_dict()) if arguments.json else gain.dumps().rstrip("\n")
            )
            raise InputError(
                f"{error} The gain was printed instead, so that it is not lost."
            ) from None
    if arguments.json:
        print(documents.to_json(gain.to_dict()))
    elif arguments.output or sys.stdout.isatty():
        print(
            documents.to_yaml(
                {
                    key: value
                    for key, value in gain.to_dict().items()
                    if key not in ("task", "result")
                }
            ),
            end="",
        )
        console.say(
            f"Saved to {arguments.output}."
            if arguments.output
            else "Add -o FILE to save it, with its task and history."
        )
    else:
        print(gain.dumps(), end="")
    return 0


def _demo(arguments: argparse.Namespace, console: Console) -> int:
    """Anneal a robot, and balance it in PyBullet over ROS 2 topics."""
    with blame("--duration"):
        duration = (
            None
            if arguments.duration is None
            else values.positive(arguments.duration, infinite=True)
        )
    changes = parse_assignments(arguments.set)
    Task().updated(changes)
    training.require()
    from .demo import demo

    caught, verdict = demo(
        arguments.task, arguments.gain, changes, duration, arguments.gui, console
    )
    console.clear()
    print(verdict)
    return 0 if caught else 1


def _check(arguments: argparse.Namespace, console: Console) -> int:
    """Judge a gain in PyBullet, beside LQR."""
    gain, changes = Gain.load(arguments.gain), parse_assignments(arguments.set)
    for path in filter(None, (arguments.report, arguments.picture)):
        files.require_writable(path, besides=[arguments.gain, arguments.task])
    training.require()
    from ..report import page as report
    from ..report import summary
    from ..workflows.check import judge

    judgement = judge(gain, arguments.task, changes, arguments.gain, console.live)
    figures = judgement.to_dict()
    try:
        for path, write in ((arguments.report, report.page), (arguments.picture, report.picture)):
            if path:
                console.live(f"drawing {path}")
                files.write_atomically(path, write(judgement))
    finally:  # The figures are not lost with a file that cannot be written.
        console.clear()
        print(documents.to_json(figures) if arguments.json else summary.text(figures))
    return 0 if figures["holds"] else 1


def _inspect(arguments: argparse.Namespace, console: Console) -> int:
    """Show what a robot file holds."""
    task = Task.load(arguments.robot, parse_assignments(arguments.set))
    if arguments.write_task and os.path.isfile(arguments.write_task):
        raise InputError(
            f"{arguments.write_task}: exists, and may hold your edits. Remove it, or choose another name."
        )
    for path in filter(None, (arguments.write_task, arguments.write_linearization)):
        files.require_writable(path, besides=[task.origin, task.urdf])
    training.require()
    from ..report import inspection

    found = inspection.inspect(task)
    if path := arguments.write_linearization:
        if found["linearization"] is None:
            raise InputError(f"{task.origin}: {found['to_do'][0]}")
        write = documents.to_json if path.lower().endswith(".json") else documents.to_yaml
        files.write_atomically(path, write(found["linearization"]))
    if path := arguments.write_task:
        files.write_atomically(path, inspection.task_text(task, found, Path(path)))
    print(documents.to_json(found) if arguments.json else inspection.describe(found))
    return 0


def _export(arguments: argparse.Namespace, console: Console) -> int:
    """Write a gain as a C header or as JSON."""
    gain = Gain.load(arguments.gain)
    as_json = (
        arguments.format == "json"
        if arguments.format
        else (arguments.output or "").lower().endswith(".json")
    )
    text = documents.to_json(gain.to_dict()) + "\n" if as_json else c_header(gain, arguments.name)
    if arguments.output:
        files.require_writable(arguments.output, besides=[arguments.gain])
        files.write_atomically(arguments.output, text)
    else:
        print(text, end="")
    return 0


def _paper(arguments: argparse.Namespace, console: Console) -> int:
    """Reproduce the paper's table, cost comparison, figure and counterexample."""
    with blame("--seeds"):
        seeds = values.integer(values.positive(arguments.seeds))
    changes = parse_assignments(arguments.set)
    training.require()
    from ..report.paper import reproduce

    results, text = reproduce(arguments.output, seeds, changes, console.live)
    console.say(f"Wrote results.md, results.json and distance.svg to {arguments.output}.")
    print(documents.to_json(results) if arguments.json else text)
    return 0


def _settings(arguments: argparse.Namespace, console: Console) -> int:
    """List every setting."""
    for setting in SETTINGS.values():
        print(f"{setting.name}: {setting.shown_default}")
        print(textwrap.fill(setting.summary, 100, initial_indent="    ", subsequent_indent="    "))
    return 0


def _setup(arguments: argparse.Namespace, console: Console) -> int:
    """Install the training packages, in an environment of their own."""
    from .installer import install

    print(f"The training packages are in {install(arguments.torch)}, where the nodes find them.")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0 done, 1 no gain or a failed check, 2 bad input."""
    console = Console()
    try:
        arguments = parser().parse_args(argv)
        with messages_to(console.say, lambda text: console.say(f"warning: {text}")):
            return int(arguments.run(arguments, console))
    except DannError as error:
        console.say(f"dann: {error}")
        return error.exit_status
    except KeyboardInterrupt:
        console.clear()
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 141
