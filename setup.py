import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).resolve().parent
VERSION = re.findall(
    r'__version__ = "(.+)"', (HERE / "dann_ros" / "version.py").read_text(encoding="utf-8")
)[0]

setup(
    name="dann_ros",
    version=VERSION,
    description="Stabilizing gains by discount annealing, from a URDF to a ROS 2 controller",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["dann_ros", "dann_ros.*"]),
    package_data={
        "dann_ros": ["py.typed"],
        "dann_ros.report": ["*.css", "*.js"],
        "dann_ros.engines.fused": ["*.cu"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/dann_ros"]),
        ("share/dann_ros", ["package.xml"]),
        ("share/dann_ros/launch", glob("launch/*.launch.py")),
        ("share/dann_ros/config", glob("config/*.*")),
        ("share/dann_ros/config/ros2_control", glob("config/ros2_control/*")),
        ("share/dann_ros/urdf", glob("urdf/*")),
        # ros2 launch looks for executables here. Under pip, entry points would land elsewhere.
        ("lib/dann_ros", glob("scripts/*")),
    ],
    entry_points={"console_scripts": ["dann = dann_ros.cli:script"]},
    install_requires=[
        "numpy>=1.21,<3",
        "pyyaml>=5.4,<7",
        "casadi>=3.6.5,<4",
        "numba>=0.62,<0.69",  # engines/fused/driver.py patches the LLVM text of these versions.
        "coverage>=7.6.1",  # Numba cannot be imported beside an older one.
        "scipy>=1.11,<2",
        "pybullet>=3.2.5,<4",
        "xacro>=2,<3",
        "loky>=3.4,<4",
        "cloudpickle>=2,<4",
        "cmaes>=0.10,<1",
        "matplotlib>=3.6,<4",
        "threadpoolctl>=3.5,<4",
        "trimesh>=4.6,<6",
        "pycollada>=0.8,<1",
    ],
    extras_require={
        "cuda12": ["cuda-bindings>=12.9.4,<13", "cuda-toolkit[nvrtc]==12.*"],
        "cuda13": ["cuda-bindings>=13.0.3,<14", "cuda-toolkit[nvrtc]==13.*"],
        "dask": ["distributed>=2024.1"],
        "torch": ["torch>=2.4,<3"],
        "mujoco": ["mujoco>=3.4"],
        "test": ["pytest>=7,<9"],
        "bench": ["gymnasium>=1", "jax>=0.4.30", "mujoco>=3.4", "torch>=2.4,<3"],
    },
    # The default editable install loses to any folder named dann_ros in the working directory,
    # such as this clone.
    options={"editable_wheel": {"mode": "compat"}},
    zip_safe=False,
)
