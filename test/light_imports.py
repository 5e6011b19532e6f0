"""Run by `make test-light`, where only NumPy 1.26 and PyYAML are installed, and by the suite, where all is."""

import runpy
import sys
from pathlib import Path

import dann_ros
from dann_ros.runtime import graph
from dann_ros.runtime.controller import Controller
from dann_ros.runtime.joint_states import Sample

for path in sorted((Path(__file__).resolve().parent.parent / "launch").glob("*.launch.py")):
    assert callable(runpy.run_path(str(path))["generate_launch_description"])
assert [process.executable for process in graph.processes("anneal", {})] == [
    "annealer",
    "controller",
    "plant",
]

gain = dann_ros.Gain(
    states=["a/position", "a/velocity"],
    inputs=["a/effort"],
    K=[[2, 3]],
    period=0.01,
    effort_limit=9,
)
controller = Controller()
controller.load(dann_ros.Gain.loads(gain.dumps()))
assert controller.on_state(Sample(["a"], [1.0], [2.0]), 0.0) == [-8.0]

heavy = {"torch", "numba", "llvmlite", "casadi", "pybullet", "scipy", "rclpy"} & sys.modules.keys()
assert not heavy, heavy
print("The package, the launch description and the control law import with NumPy and PyYAML alone.")
