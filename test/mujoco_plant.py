"""A cart-pole in MuJoCo that shares no code with dann_ros, and behaves as ros2_control does.

It starts hanging, never waits for a command, and holds the last one for ever. It subscribes best
effort, and takes commands for [lamp, slider]. The lamp is a joint that the gain does not know.

Usage: mujoco_plant.py NAMESPACE. The service stand_up puts the pole near upright.
"""

import contextlib
import math
import sys

import mujoco
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

MODEL = """
<mujoco><option timestep="0.001"/><worldbody><body>
  <joint name="slider" type="slide" axis="1 0 0" damping="0.1"/>
  <inertial pos="0 0 0" mass="1" diaginertia=".01 .01 .01"/>
  <body><joint name="hinge" axis="0 1 0" damping="0.001"/>
  <geom type="cylinder" fromto="0 0 0 0 0 .8" size=".015" mass=".2"/></body>
</body></worldbody></mujoco>
"""

# The indices of the joints in MuJoCo's arrays.
SLIDER = 0
HINGE = 1

STEPS_PER_STATE = 5
"""Physics steps between two published states."""

NEAR_UPRIGHT = 0.15
"""The pole's angle after stand_up, in rad."""


def main():
    model = mujoco.MjModel.from_xml_string(MODEL)
    data = mujoco.MjData(model)
    data.qpos[HINGE] = math.pi

    rclpy.init()
    node = rclpy.create_node("mujoco", namespace=sys.argv[1])
    publisher = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)

    def on_command(message):
        data.qfrc_applied[SLIDER] = message.data[1]

    def stand_up(_, response):
        data.qpos[SLIDER] = 0
        data.qpos[HINGE] = NEAR_UPRIGHT
        data.qvel[:] = 0
        return response

    def step_and_publish():
        mujoco.mj_step(model, data, STEPS_PER_STATE)
        state = JointState(
            name=["lamp", "hinge", "slider"],
            position=[0.0, data.qpos[HINGE] % math.tau, data.qpos[SLIDER]],
            velocity=[math.nan, data.qvel[HINGE], data.qvel[SLIDER]],
            effort=[math.nan, 0.0, data.qfrc_applied[SLIDER]],
        )
        publisher.publish(state)

    node.create_subscription(
        Float64MultiArray, "effort_controller/commands", on_command, qos_profile_sensor_data
    )
    node.create_service(Trigger, "stand_up", stand_up)
    node.create_timer(STEPS_PER_STATE * model.opt.timestep, step_and_publish)
    with contextlib.suppress(rclpy.executors.ExternalShutdownException):
        rclpy.spin(node)


main()
