"""The shipped ros2_control and Gazebo files, as far as they can be checked without either."""

import math
from pathlib import Path
from xml.etree import ElementTree

import pytest
import xacro
import yaml
from support import ROOT

from dann_ros.runtime.bringup import graph
from dann_ros.settings.task import Task

FOLDER = ROOT / "config/ros2_control"
GAZEBO_WRAPPER = str(FOLDER / "gazebo.urdf.xacro")
INITIAL_POSITION = "state_interface[@name='position']/param[@name='initial_value']"


@pytest.mark.parametrize("name", ["joint_group_effort", "forward_command"])
def test_the_controllers_match_the_default_topic_and_the_cartpoles_gain(name, cartpole_gain):
    content = yaml.safe_load((FOLDER / f"{name}.yaml").read_text())
    controller = graph.COMMANDS.partition("/")[0]

    manager = content["/**/controller_manager"]["ros__parameters"]
    assert {controller, "joint_state_broadcaster"} < manager.keys()
    assert manager["update_rate"] * cartpole_gain.period >= 1

    joints = content[f"/**/{controller}"]["ros__parameters"]["joints"]
    assert [f"{joint}/effort" for joint in joints] == list(cartpole_gain.inputs)


def test_the_balancers_controllers_match_its_gain(balancer_gain):
    content = yaml.safe_load((FOLDER / "balancer.yaml").read_text())
    joints = content["/**/effort_controller"]["ros__parameters"]["joints"]
    assert [f"{joint}/effort" for joint in joints] == list(balancer_gain.inputs)
    imu = content["/**/imu_sensor_broadcaster"]["ros__parameters"]
    assert imu["frame_id"] == balancer_gain.task["imu"]


@pytest.mark.parametrize(
    ("name", "base"), [("cartpole", None), ("acrobot", "mount"), ("furuta", "stand")]
)
def test_the_gazebo_wrapper_fixes_a_robot_to_the_world_at_its_pose(name, base):
    mappings = {}
    if base:
        mappings = {"robot": str(ROOT / f"urdf/{name}.urdf"), "base": base}
    text = xacro.process_file(GAZEBO_WRAPPER, mappings=mappings).toprettyxml(indent="  ")
    # As a parameter on a command line, the description is read as YAML.
    robot = ElementTree.fromstring(yaml.safe_load(text))

    links = {link.get("name") for link in robot.findall("link")}
    child_links = {child.get("link") for child in robot.findall("joint/child")}
    assert links ^ child_links == {"world"}
    assert Path(robot.findtext("gazebo/plugin/parameters")).is_file()

    pose = Task.load(name).pose or {}
    for joint in robot.findall("ros2_control/joint"):
        initial_position = float(joint.findtext(INITIAL_POSITION, "0"))
        assert math.isclose(initial_position, pose.get(joint.get("name"), 0))


def test_the_gazebo_wrapper_uses_the_controller_that_every_release_has():
    robot = ElementTree.fromstring(xacro.process_file(GAZEBO_WRAPPER).toxml())
    parameter_file = Path(robot.findtext("gazebo/plugin/parameters"))
    content = yaml.safe_load(parameter_file.read_text())

    manager = content["/**/controller_manager"]["ros__parameters"]
    assert manager["effort_controller"]["type"].startswith("forward_command_controller/")
