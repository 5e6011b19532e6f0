"""Inputs that are slow to anneal, and small files that expand enormously, as whole commands."""

import tempfile
from pathlib import Path

import numpy as np

import dann_ros

from .common import SHARED, cold_and_warm, heading, row, whole_process

SLOW = {
    "a reaction wheel whose angle has no weight": ("wheel.urdf", "--set", "q={spin/position: 0}"),
    "a stiff linear system with a pole at 0.9999995": ("stiff_ab.json",),
    "a chain with poles at 32 /s and a 20 s deadline": ("slow_chain.urdf",),
}


def xacro(body: str, calls: int) -> str:
    head = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    return f'{head}<xacro:macro name="m">{body}</xacro:macro>' + "<xacro:m/>\n" * calls + "</robot>"


def oversized(folder: Path) -> dict[str, tuple[str, Path]]:
    """Write the files, and return the command for each."""
    gain = dann_ros.Gain(states="x", inputs="u", K=1, period=1).dumps().replace("result: {}\n", "")
    texts = {
        "aliases.yaml": f"{gain}result: {{a: &a {'x' * 100_000}, b: [{'*a,' * 40_000}]}}",
        "elements.xacro": xacro("<a/>\n" * 1000, 1000),
        "calls.xacro": xacro("<a/>", 20_001),
        "hidden.xacro": xacro(
            '<xacro:macro name="n">'
            + "<a/>\n" * 1000
            + '</xacro:macro><xacro:if value="1">'
            + "<xacro:n/>" * 1000
            + "</xacro:if>",
            1,
        ),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    np.savez_compressed(folder / "matrix.npz", A=np.zeros((4000, 4000), np.int8), B=np.ones(4000))
    return {
        "a gain that aliases 100 kB of text 40,000 times": ("export", folder / "aliases.yaml"),
        "1,000 calls to a macro of 1,000 elements": ("anneal", folder / "elements.xacro"),
        "20,001 macro calls": ("anneal", folder / "calls.xacro"),
        "the 1,000 calls under a condition, so that they must be tried": (
            "anneal",
            folder / "hidden.xacro",
        ),
        "a compressed 4,000 by 4,000 `.npz`": ("anneal", folder / "matrix.npz"),
    }


def main() -> None:
    heading("annealed and checked", "cold (s)", "warm (s)", "warm, in cart-pole anneals")
    _, cartpole, _ = cold_and_warm("anneal", "cartpole")
    for work, (name, *settings) in SLOW.items() if SHARED.is_dir() else ():
        cold, warm, _ = cold_and_warm("anneal", SHARED / "cases" / name, *settings, rounds=1)
        row(work, f"{cold:.1f}", f"{warm:.1f}", f"{warm / cartpole:.1f}")

    print()
    heading("refused", "time (s)", "in cart-pole anneals", "peak memory (MB)")
    with tempfile.TemporaryDirectory() as folder:
        for work, words in oversized(Path(folder)).items():
            seconds, megabytes = whole_process("-m", "dann_ros", *words, status=2)
            row(work, f"{seconds:.1f}", f"{seconds / cartpole:.1f}", f"{megabytes:.0f}")
