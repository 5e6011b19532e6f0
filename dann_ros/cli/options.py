"""Options that several commands share, and the error for a mistyped choice."""

from __future__ import annotations

import argparse
from collections.abc import Collection

from ..errors import InputError, suggestion


def add_set(parser: argparse.ArgumentParser) -> None:
    """Add `--set KEY=VALUE`, which may be repeated."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a setting; VALUE is YAML",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--json`."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def unknown_choice(word: str, choices: Collection[str]) -> InputError:
    """Return the error for a word that is not among `choices`. It suggests the nearest one."""
    hint = suggestion(word, choices)
    return InputError(f"no choice {word!r}.{hint} They are: {', '.join(choices)}.")
