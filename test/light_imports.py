"""A script that runs the launch files and the control law, and checks that nothing heavy loads.

`make test-light` runs it where only NumPy 1.26 and PyYAML are installed. The suite runs it too,
where everything is.
"""

import runpy
import sys
from pathlib import Path

import dann_ros
from dann_ros.runtime.bringup import graph
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.joint_states import Sample

LAUNCH_FOLDER = Path(__file__).resolve().parent.parent / "launch"
HEAVY_PACKAGES = {
    "torch",
    "numba",
    "llvmlite",
    "casadi",
    "pybullet",
    "scipy",
    "matplotlib",
    "rclpy",
}


def check_launch_files():
    for path in sorted(LAUNCH_FOLDER.glob("*.launch.py")):
        definitions = runpy.run_path(str(path))
        assert callable(definitions["generate_launch_description"])

    executables = [process.executable for process in graph.processes("anneal", {})]
    assert executables == ["annealer", "controller", "plant"]


def check_control_law():
    gain = dann_ros.Gain(
        states=["a/position", "a/velocity"],
        inputs=["a/effort"],
        K=[[2, 3]],
        period=0.01,
        effort_limit=9,
    )
    controller = Controller()
    controller.load(dann_ros.Gain.loads(gain.dumps()))

    command = controller.on_state(Sample(["a"], positions=[1.0], velocities=[2.0]), 0.0)

    assert command == [-8.0]


check_launch_files()
check_control_law()

loaded = HEAVY_PACKAGES & sys.modules.keys()
assert not loaded, loaded
print("The package, the launch description and the control law import with NumPy and PyYAML alone.")
