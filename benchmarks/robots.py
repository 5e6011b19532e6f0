"""Each robot from an empty kernel cache, with default settings."""

import tempfile
from pathlib import Path

from dann_ros import Gain

from . import subjects
from .common import assignments, heading, row, whole_process


def main() -> None:
    heading("robot", "cold (s), of 30 allowed", "stages", "period (ms)", "radius", "basin")
    for name, (source, settings) in (subjects.SHIPPED | subjects.PUBLIC).items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, _ = whole_process(
                "-m",
                "dann_ros",
                "anneal",
                source,
                *assignments(settings),
                "-o",
                Path(folder, "gain.yaml"),
            )
            gain = Gain.load(Path(folder, "gain.yaml"))
        row(
            name,
            f"{seconds:.1f}",
            len(gain.history),
            f"{1e3 * gain.period:g}",
            gain.task["radius"],
            f"{gain.result['basin']:.3g}",
        )
