"""Inputs that are slow to anneal, and small files that expand enormously, as whole commands."""

import tempfile
from pathlib import Path

import numpy as np

import dann_ros

from .measure import cold_and_warm, run_dann
from .subjects import SHARED
from .table import heading, row

SLOW_CASES = {
    "a reaction wheel whose angle has no weight": ("wheel.urdf", "--set", "q={spin/position: 0}"),
    "a stiff linear system with a pole at 0.9999995": ("stiff_ab.json",),
    "a chain with poles at 32 /s and a 20 s deadline": ("slow_chain.urdf",),
}
"""Each is a file among the shared cases, and the options that it is annealed with."""

REFUSED = 2
"""The exit status of a command whose input is refused."""


def macro_calls(body: str, calls: int) -> str:
    """Return a xacro file that defines a macro with this body, and calls it `calls` times."""
    return (
        '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
        f'<xacro:macro name="m">{body}</xacro:macro>' + "<xacro:m/>\n" * calls + "</robot>"
    )


def gain_with_aliases() -> str:
    """Return a gain file whose result repeats 100 kB of text through 40,000 YAML aliases."""
    gain = dann_ros.Gain(states="x", inputs="u", K=1, period=1)
    without_result = gain.dumps().replace("result: {}\n", "")
    text = "x" * 100_000
    aliases = "*a," * 40_000
    return f"{without_result}result: {{a: &a {text}, b: [{aliases}]}}"


def write_oversized(folder: Path) -> dict[str, tuple[str, Path]]:
    """Write the files, and return the `dann` command that reads each, by its description."""
    thousand_elements = "<a/>\n" * 1000
    thousand_calls = "<xacro:n/>" * 1000
    conditional_calls = (
        f'<xacro:macro name="n">{thousand_elements}</xacro:macro>'
        f'<xacro:if value="1">{thousand_calls}</xacro:if>'
    )

    aliases = folder / "aliases.yaml"
    aliases.write_text(gain_with_aliases())
    elements = folder / "elements.xacro"
    elements.write_text(macro_calls(thousand_elements, calls=1000))
    calls = folder / "calls.xacro"
    calls.write_text(macro_calls("<a/>", calls=20_001))
    hidden = folder / "hidden.xacro"
    hidden.write_text(macro_calls(conditional_calls, calls=1))
    matrix = folder / "matrix.npz"
    np.savez_compressed(matrix, A=np.zeros((4000, 4000), np.int8), B=np.ones(4000))

    return {
        "a gain that aliases 100 kB of text 40,000 times": ("export", aliases),
        "1,000 calls to a macro of 1,000 elements": ("anneal", elements),
        "20,001 macro calls": ("anneal", calls),
        "the 1,000 calls under a condition, so that they must be tried": ("anneal", hidden),
        "a compressed 4,000 by 4,000 `.npz`": ("anneal", matrix),
    }


def slow_anneals(cartpole_seconds: float) -> None:
    """Print how long each slow case takes, also as a multiple of a warm cart-pole anneal."""
    heading("annealed and checked", "cold (s)", "warm (s)", "warm, in cart-pole anneals")
    if not SHARED.is_dir():
        return

    for work, (file, *options) in SLOW_CASES.items():
        cold, warm, _ = cold_and_warm("anneal", SHARED / "cases" / file, *options, warm_runs=1)
        row(work, f"{cold:.1f}", f"{warm:.1f}", f"{warm / cartpole_seconds:.1f}")


def refusals(cartpole_seconds: float) -> None:
    """Print the time and the memory that it takes to refuse each oversized file."""
    heading("refused", "time (s)", "in cart-pole anneals", "peak memory (MB)")
    with tempfile.TemporaryDirectory() as folder:
        for work, command in write_oversized(Path(folder)).items():
            seconds, megabytes = run_dann(*command, status=REFUSED)
            row(work, f"{seconds:.1f}", f"{seconds / cartpole_seconds:.1f}", f"{megabytes:.0f}")


def main() -> None:
    """Print both tables."""
    cartpole_seconds = cold_and_warm("anneal", "cartpole").warm_seconds
    slow_anneals(cartpole_seconds)
    print()
    refusals(cartpole_seconds)
