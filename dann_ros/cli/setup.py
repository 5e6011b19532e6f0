"""`dann setup`: install the training packages."""

from __future__ import annotations

import argparse

from ..report.console import Console

SUMMARY = "Install the training packages, in an environment of their own."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `dann setup`."""
    parser.add_argument(
        "--torch", action="store_true", help="add torch too, for the torch engine (several GB)"
    )
    parser.add_argument(
        "--cuda",
        action="store_true",
        help="add NVIDIA's packages for the fused engine on a GPU, to suit the driver and cards",
    )
    parser.add_argument("--mujoco", action="store_true", help="add MuJoCo, to read MJCF files")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Install the packages, print where they are, and return 0.

    Raises:
        SetupError: if they cannot be installed, or do not work.
    """
    from .installer import install

    folder = install(arguments.torch, arguments.cuda, arguments.mujoco)
    print(f"The training packages are in {folder}, where the nodes find them.")
    return 0
