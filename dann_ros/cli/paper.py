"""`dann paper`: run the paper's experiments."""

from __future__ import annotations

import argparse

from ..errors import prefix_errors
from ..report.console import Console
from ..runtime import training
from ..settings import documents, values
from ..settings.task import parse_assignments
from . import options

SUMMARY = "Reproduce the paper's table, cost comparison, figure and counterexample."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann paper`."""
    options.add_set(parser)
    options.add_json(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FOLDER",
        default="paper_results",
        help="where to write (paper_results)",
    )
    parser.add_argument("--seeds", metavar="N", default="5", help="trials of each experiment (5)")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Run the experiments, write and print their results, and return 0.

    Raises:
        InputError: if an argument is wrong, or the output cannot be written.
    """
    with prefix_errors("--seeds"):
        seeds = values.integer(values.positive(arguments.seeds))
    changes = parse_assignments(arguments.set)

    training.require()
    from ..report.paper import reproduce

    results, text = reproduce(arguments.output, seeds, changes, console.live)
    console.say(f"Wrote results.md, results.json and distance.svg to {arguments.output}.")

    if arguments.json:
        print(documents.to_json(results))
    else:
        print(text)
    return 0
