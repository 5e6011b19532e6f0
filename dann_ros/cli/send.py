"""`dann send`: hand a gain to the running controller."""

from __future__ import annotations

import argparse
import importlib.util
import re

from ..errors import InputError, SetupError, prefix_errors, quote
from ..gain import Gain
from ..report.console import Console
from ..settings import files

SUMMARY = "Hand a gain to the running controller."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann send`."""
    parser.add_argument("gain", metavar="GAIN", help="a gain file")
    parser.add_argument("--namespace", metavar="NS", default="", help="the controller's namespace")
    parser.add_argument(
        "--force",
        action="store_true",
        help="even with other signs or another period, or if it is unstable on the model",
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Send the gain, print its fingerprint once it is in use, and return 0.

    Raises:
        InputError: if the file or the namespace is wrong, or the controller refuses the gain.
        SetupError: if there is no ROS 2.
        DannError: if no controller answers.
    """
    text = files.read_text(arguments.gain)
    with prefix_errors(arguments.gain):
        gain = Gain.loads(text)
    namespace = arguments.namespace.strip("/")
    if namespace and not re.fullmatch(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", namespace, re.ASCII):
        raise InputError(f"--namespace: {quote(arguments.namespace)} is no ROS namespace.")
    if importlib.util.find_spec("rclpy") is None:
        raise SetupError("sending a gain needs ROS 2. Source its setup file first.")

    from ..nodes.gain_client import send

    with prefix_errors(arguments.gain):
        send(text, f"/{namespace}", arguments.force, console.say)
    print(f"The gain {gain.fingerprint} is in use.")
    return 0
