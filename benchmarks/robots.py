"""Each robot from an empty kernel cache, with default settings."""

import tempfile
from pathlib import Path

from dann_ros import Gain

from .measure import run_dann, set_options
from .subjects import PUBLIC, SHIPPED
from .table import heading, row


def main() -> None:
    """Print the table."""
    heading(
        "robot",
        "cold (s), of 30 allowed",
        "stages",
        "period (ms)",
        "radius (state norm)",
        "basin (state norm)",
    )
    for name, (source, settings) in (SHIPPED | PUBLIC).items():
        with tempfile.TemporaryDirectory() as folder:
            gain_file = Path(folder, "gain.yaml")
            usage = run_dann("anneal", source, *set_options(settings), "-o", gain_file)
            gain = Gain.load(gain_file)

        row(
            name,
            f"{usage.seconds:.1f}",
            len(gain.history),
            f"{1e3 * gain.period:g}",
            gain.task["radius"],
            f"{gain.result['basin']:.3g}",
        )
