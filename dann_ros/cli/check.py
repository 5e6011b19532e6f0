"""`dann check`: test a gain in simulation, and report the results."""

from __future__ import annotations

import argparse

from ..gain import Gain
from ..report.console import Console
from ..runtime import training
from ..settings import documents, files
from ..settings.task import parse_assignments
from . import options

SUMMARY = "Judge gains in PyBullet, beside LQR or LQG."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann check`."""
    options.add_set(parser)
    options.add_json(parser)
    parser.add_argument(
        "gains", metavar="GAIN", nargs="+", help="a gain file; several are put side by side"
    )
    parser.add_argument(
        "--task",
        metavar="TASK",
        help="the task or robot to judge it on; by default the first gain's",
    )
    parser.add_argument(
        "--report", metavar="FILE.html", help="write a self-contained page of the results"
    )
    parser.add_argument(
        "--picture", metavar="FILE.svg", help="write the report's headline charts as one picture"
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Check the gains and print the results. Return 0 if each holds the system, and 1 if not.

    Raises:
        InputError: if the gain or the task is wrong, or an output cannot be written.
        SetupError: if the training packages are missing, or Matplotlib for a report or a picture.
    """
    gains = [Gain.load(path) for path in arguments.gains]
    changes = parse_assignments(arguments.set)
    for path in (arguments.report, arguments.picture):
        if path:
            files.require_writable(path, besides=[*arguments.gains, arguments.task])

    training.require()
    from ..report import summary
    from ..workflows.judging.check import judge
    from ..workflows.judging.entries import Rival

    first, *rivals = map(Rival, gains, arguments.gains)
    judgement = judge(first.gain, arguments.task, changes, first.origin, console.live, rivals)

    try:
        if arguments.report:
            from ..report.page import page

            console.live(f"drawing {arguments.report}")
            files.write_atomically(arguments.report, page(judgement))
        if arguments.picture:
            from ..report.picture import picture

            console.live(f"drawing {arguments.picture}")
            files.write_atomically(arguments.picture, picture(judgement))
    finally:
        # Print the figures even if a file cannot be written, so that they are not lost.
        console.clear()
        if arguments.json:
            print(documents.to_json(judgement.to_dict()))
        else:
            print(summary.text(judgement))

    return 0 if judgement.holds else 1
