"""`dann settings`: list the settings that a task can have."""

from __future__ import annotations

import argparse
import textwrap

from ..report.console import Console
from ..settings.declarations import SETTINGS

SUMMARY = "List every setting."

_WIDTH = 100
_INDENT = "    "


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare nothing: `dann settings` takes no arguments."""


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Print each setting's name, default and description, and return 0."""
    wrapper = textwrap.TextWrapper(_WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT)
    for setting in SETTINGS.values():
        print(f"{setting.name}: {setting.shown_default}")
        print(wrapper.fill(setting.summary))
    return 0
