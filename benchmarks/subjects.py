"""The robots that benchmarks use, as (source, settings)."""

from pathlib import Path
from typing import Any

import pybullet_data

from .common import SHARED

Subject = tuple[Any, dict[str, Any]]
_DATA = Path(pybullet_data.getDataPath())

ARMS: dict[str, Subject] = {
    "KUKA iiwa": (
        _DATA / "kuka_iiwa/model.urdf",
        {
            "actuated": [f"lbr_iiwa_joint_{i}" for i in range(1, 8)],
            "pose": {"lbr_iiwa_joint_2": 0.5, "lbr_iiwa_joint_4": -1},
        },
    ),
    "Franka Panda": (
        _DATA / "franka_panda/panda.urdf",
        {
            "actuated": [f"panda_joint{i}" for i in range(1, 8)],
            "lock": "panda_finger_joint1",
            "pose": {"panda_joint2": -0.78, "panda_joint4": -2.35, "panda_joint6": 1.57},
        },
    ),
}
SHIPPED: dict[str, Subject] = {
    name: (name, {}) for name in ("cartpole", "furuta", "acrobot", "double_cartpole")
}
_PUBLIC = {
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
PUBLIC: dict[str, Subject] = {
    name.partition(".")[0].partition("_description")[0]: (SHARED / "robots" / name, settings)
    for name, settings in _PUBLIC.items()
    if (SHARED / "robots" / name).exists()
}


def chain(links: int) -> str:
    """An upright chain of rods, every joint driven, with axes alternating between y and x."""
    inertial = '<origin xyz="0 0 0.2"/><mass value="1"/><inertia ixx="0.014" iyy="0.014" izz="0.001" ixy="0" ixz="0" iyz="0"/>'
    parts = (
        f'<link name="l{i + 1}"><inertial>{inertial}</inertial></link><joint name="j{i}" type="continuous">'
        f'<parent link="l{i}"/><child link="l{i + 1}"/><origin xyz="0 0 0.4"/><axis xyz="{i % 2} {1 - i % 2} 0"/>'
        f'<limit effort="60" velocity="10"/><dynamics damping="0.05"/></joint><transmission><joint name="j{i}"/>'
        "</transmission>"
        for i in range(links)
    )
    return f'<robot name="chain"><link name="l0"/>{"".join(parts)}</robot>'
