"""`dann export`: write a gain as a C header or as JSON."""

from __future__ import annotations

import argparse
from typing import Any

from ..gain import Gain
from ..gain.export import c_header
from ..report.console import Console
from ..settings import documents, files
from . import options

SUMMARY = "Write a gain as a C header or as JSON."

FORMATS = ("c", "json")


class _StoreFormat(argparse.Action):
    """Stores `--format`. Unlike argparse's `choices`, it suggests a format for a mistyped one."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: Any,
        option_string: str | None = None,
    ) -> None:
        """Store the format, or raise `InputError` if it is not one of `FORMATS`."""
        if value not in FORMATS:
            raise options.unknown_choice(value, FORMATS)
        setattr(namespace, self.dest, value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann export`."""
    parser.add_argument("gain", metavar="GAIN", help="a gain file")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save it here; without this it is printed"
    )
    parser.add_argument(
        "--format",
        action=_StoreFormat,
        metavar="{" + ",".join(FORMATS) + "}",
        help="json for a FILE that ends in .json, and else c",
    )
    parser.add_argument(
        "--name", default="dann", help="the prefix of the header's identifiers (dann)"
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Save or print the gain in the chosen format, and return 0.

    Raises:
        InputError: if the gain or the name is wrong, or the output cannot be written.
    """
    gain = Gain.load(arguments.gain)

    output_format = arguments.format or _default_format(arguments.output)
    if output_format == "json":
        text = documents.to_json(gain.to_dict()) + "\n"
    else:
        text = c_header(gain, arguments.name)

    if arguments.output:
        files.require_writable(arguments.output, besides=[arguments.gain])
        files.write_atomically(arguments.output, text)
    else:
        print(text, end="")
    return 0


def _default_format(output: str | None) -> str:
    """Return "json" for an output file that ends in .json, and otherwise "c"."""
    if output and output.lower().endswith(".json"):
        return "json"
    return "c"
