"""The robots that the benchmarks use. Some tests use them too."""

from pathlib import Path
from typing import Any, NamedTuple

import pybullet_data

from .measure import ROOT

SHARED = ROOT.parent / "shared"
"""The folder of public robots and systems. They are left out where it is absent."""

_PYBULLET_DATA = Path(pybullet_data.getDataPath())


class Subject(NamedTuple):
    """What `anneal` is given: a robot file or a shipped task's name, and changes to its task."""

    source: Path | str
    settings: dict[str, Any]


ARMS = {
    "KUKA iiwa": Subject(
        _PYBULLET_DATA / "kuka_iiwa/model.urdf",
        {
            "actuated": [f"lbr_iiwa_joint_{i}" for i in range(1, 8)],
            "pose": {"lbr_iiwa_joint_2": 0.5, "lbr_iiwa_joint_4": -1},
        },
    ),
    "Franka Panda": Subject(
        _PYBULLET_DATA / "franka_panda/panda.urdf",
        {
            "actuated": [f"panda_joint{i}" for i in range(1, 8)],
            "lock": "panda_finger_joint1",
            "pose": {"panda_joint2": -0.78, "panda_joint4": -2.35, "panda_joint6": 1.57},
        },
    ),
}

XARM = Subject(
    _PYBULLET_DATA / "xarm/xarm6_robot.urdf",
    {"actuated": [f"joint{i}/effort" for i in range(1, 7)]},
)
"""An arm with friction, whose wrist is light and heavily damped. Its file commands positions."""

SHIPPED = {name: Subject(name, {}) for name in ("cartpole", "furuta", "acrobot", "double_cartpole")}

_PUBLIC_SETTINGS: dict[str, dict[str, Any]] = {
    "bullet_cartpole.urdf": {"actuated": "slider_to_cart"},
    "isaacgym_cartpole.urdf": {"actuated": "slider_to_cart"},
    "gz_cart_pendulum.xacro.urdf": {"pose": {"cart_to_pendulum": "pi"}},
    "underactuated_cartpole.urdf": {"pose": {"theta": "pi"}},
    "dfki_acrobot.urdf": {"pose": {"Joint1": "pi"}},
    "dfki_pendubot.urdf": {"pose": {"Joint1": "pi"}},
    "drake_acrobot.urdf": {"pose": {"shoulder": "pi"}},
    "gepetto_double_pendulum.urdf": {"actuated": "joint1"},
    "reaction_wheel_pendulum_description/reaction_wheel_pendulum/robot.urdf.xacro": {
        "actuated": "continuous_revolute_2",
        "pose": {"continuous_revolute_1": "pi"},
    },
}


def _public_robots() -> dict[str, Subject]:
    """Return the public robots that are present, each named after its file or its package."""
    robots = {}
    for file, settings in _PUBLIC_SETTINGS.items():
        path = SHARED / "robots" / file
        stem = file.partition(".")[0]
        name = stem.partition("_description")[0]
        if path.exists():
            robots[name] = Subject(path, settings)
    return robots


PUBLIC = _public_robots()

HOBBY_PARTS = {
    "drives": dict.fromkeys(("left_wheel", "right_wheel"), "velocity"),
    "sensors": {
        "left_wheel": {"counts": 1320},
        "right_wheel": {"counts": 1320},
        "imu": {"orientation": False, "gyro_noise": 0.005, "accelerometer_noise": 0.05},
    },
    "period": 0.01,
    "delay": 1,
}
"""Settings that give the shipped balancer a hobby robot's drives and sensors."""

GEAR_MOTOR = {
    "command": "voltage",
    "torque_constant": 0.011,
    "resistance": 4,
    "gear": 30,
    "limit": 12,
}

GEARED_PARTS = HOBBY_PARTS | {"drives": dict.fromkeys(("left_wheel", "right_wheel"), GEAR_MOTOR)}
"""The same sensors, with 12 V gear motors that take a voltage."""

_PUBLIC_BALANCERS: dict[str, dict[str, Any]] = {
    "upkie/urdf/upkie.urdf": {},
    "teeterbot_description/urdf/teeterbot.urdf.xacro": {"xacro_args": {"training_wheels": "false"}},
    "rsv_balance_description/urdf/robot.urdf.xacro": {},
    "yconst/balancebot_simple.xml": {},
    "bd1_bot_description/urdf/bd1_bot.xacro": {"wheel_radius": 0.037},
    "balancio/balancio_v1.urdf": {},
}

BALANCERS = {
    "balancer": Subject(ROOT / "urdf/balancer.urdf", {}),
    "with hobby parts": Subject(ROOT / "urdf/balancer.urdf", HOBBY_PARTS),
    "with gear motors": Subject(ROOT / "urdf/balancer.urdf", GEARED_PARTS),
} | {
    file.replace("_", "/").partition("/")[0]: Subject(SHARED / "wheeled" / file, settings)
    for file, settings in _PUBLIC_BALANCERS.items()
    if (SHARED / "wheeled" / file).exists()
}
"""Robots on two wheels, with no setting but those that their files cannot give."""


def chain(links: int) -> str:
    """Return the URDF of an upright chain of rods, each of 1 kg and 0.4 m.

    Every joint is driven, and their axes alternate between y and x.
    """
    rods = "".join(_rod(index) for index in range(links))
    return f'<robot name="chain"><link name="l0"/>{rods}</robot>'


def _rod(index: int) -> str:
    """Return the URDF of link `index + 1` of a chain, and of the joint below it."""
    axis = "1 0 0" if index % 2 else "0 1 0"
    return (
        f'<link name="l{index + 1}"><inertial>'
        '<origin xyz="0 0 0.2"/><mass value="1"/>'
        '<inertia ixx="0.014" iyy="0.014" izz="0.001" ixy="0" ixz="0" iyz="0"/>'
        "</inertial></link>"
        f'<joint name="j{index}" type="continuous">'
        f'<parent link="l{index}"/><child link="l{index + 1}"/>'
        f'<origin xyz="0 0 0.4"/><axis xyz="{axis}"/>'
        '<limit effort="60" velocity="10"/><dynamics damping="0.05"/>'
        "</joint>"
        f'<transmission><joint name="j{index}"/></transmission>'
    )
