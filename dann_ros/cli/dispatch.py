"""Parsing the command line, and running the command that it names.

Results go to standard output. Progress and errors go to standard error.

Every command's module is imported here, so at its top each may import only what works with NumPy
and PyYAML. It imports the rest after `training.require()`.
"""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Sequence
from typing import NoReturn, Protocol

from ..errors import DannError, InputError
from ..report.console import Console, messages_to
from ..version import __version__
from . import (
    anneal,
    check,
    demo,
    export,
    inspect,
    options,
    paper,
    send,
    settings,
    setup,
)
from .stopping import INTERRUPTED

BROKEN_PIPE = 141
"""The exit status when the output's reader has gone: 128 + SIGPIPE, as a shell reports it."""

_STDOUT_DESCRIPTOR = 1
_WRITE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


class Command(Protocol):
    """What a command's module defines. `SUMMARY` is the sentence that `--help` shows."""

    SUMMARY: str

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        """Declare the command's arguments."""

    def run(self, arguments: argparse.Namespace, console: Console) -> int:
        """Run the command, and return its exit status."""


COMMANDS: dict[str, Command] = {
    "anneal": anneal,
    "demo": demo,
    "check": check,
    "send": send,
    "inspect": inspect,
    "export": export,
    "paper": paper,
    "settings": settings,
    "setup": setup,
}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take one line, like those for any other bad input."""

    def error(self, message: str) -> NoReturn:
        """Raise `InputError`, where argparse would print the usage and exit."""
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        """Exit after the help or the version, once that is known to be written."""
        sys.stdout.flush()
        super().exit(status, message)


def dispatch(argv: Sequence[str] | None = None) -> int:
    """Run the command that `argv` names, which by default is this process's arguments.

    Returns:
        The exit status: 0 for success, 1 for no gain or a failed check, 2 for bad input,
        `INTERRUPTED` or `BROKEN_PIPE`.
    """
    if argv is None:
        argv = sys.argv[1:]
    console = Console()

    try:
        arguments = _parse(argv)
        command: Command = arguments.command
        with messages_to(console.say, lambda text: console.say(f"warning: {text}")):
            status = command.run(arguments, console)
        sys.stdout.flush()
        return status
    except DannError as error:
        console.say(f"dann: {error}")
        return error.exit_status
    except KeyboardInterrupt:
        console.clear()
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return BROKEN_PIPE
    except OSError as error:
        if error.errno not in _WRITE_FAULTS:
            raise
        _discard_output()
        console.say(f"dann: the output could not be written: {error.strerror}.")
        return InputError.exit_status


def _discard_output() -> None:
    """Point standard output nowhere. Python flushes it as it exits, which would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STDOUT_DESCRIPTOR)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of `dann`, with a subparser for each command."""
    parser = _Parser(prog="dann", description="Stabilizing feedback gains by discount annealing.")
    parser.add_argument("--version", action="version", version=f"dann {__version__}")

    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        # In the list of commands, a summary is written like argparse's own help lines.
        sentence = command.SUMMARY
        phrase = sentence[0].lower() + sentence[1:].removesuffix(".")

        subparser = subparsers.add_parser(name, help=phrase, description=sentence)
        subparser.set_defaults(command=command)
        command.add_arguments(subparser)
    return parser


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the parsed arguments.

    Raises:
        InputError: if they are wrong. For a mistyped command, it suggests the nearest one.
    """
    try:
        return build_parser().parse_args(argv)
    except InputError:
        # No option of `dann` itself takes a value, so the first other word is the command.
        positionals = [word for word in argv if not word.startswith("-")]
        if positionals and positionals[0] not in COMMANDS:
            raise options.unknown_choice(positionals[0], COMMANDS) from None
        raise
