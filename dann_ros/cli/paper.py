"""`dann paper`: run the paper's experiments."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..errors import InputError, prefix_errors
from ..report.console import Console
from ..runtime import training
from ..settings import documents, files, values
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
        SetupError: if the training packages or Matplotlib are missing.
    """
    with prefix_errors("--seeds"):
        seeds = values.integer(values.positive(arguments.seeds))
    changes = parse_assignments(arguments.set)

    training.require()
    from ..report.paper import CHART_FILE, distance_chart, markdown
    from ..workflows.paper import load_task, reproduce

    task = load_task(changes)
    folder = _writable_folder(arguments.output)
    results = reproduce(task, seeds, console.live)

    as_json = documents.to_json(results.to_dict())
    as_text = markdown(results)
    try:
        files.write_atomically(folder / "results.json", as_json + "\n")
        files.write_atomically(folder / CHART_FILE, distance_chart(results))
        files.write_atomically(folder / "results.md", as_text + "\n")
    except InputError as error:
        print(as_text)
        raise InputError(
            f"{error} The results were printed instead, so that they are not lost."
        ) from None
    console.say(f"Wrote results.md, results.json and {CHART_FILE} to {arguments.output}.")

    print(as_json if arguments.json else as_text)
    return 0


def _writable_folder(name: str) -> Path:
    """Make the folder for the results, and return it. Raises `InputError` if that fails."""
    folder = Path(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{name}: cannot be made: {error.strerror}.") from None
    files.require_writable(folder / "results.md")
    return folder
