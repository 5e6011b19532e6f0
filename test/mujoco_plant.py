"""A cart-pole in MuJoCo that shares no code with dann_ros, and behaves as ros2_control does.

It starts hanging, never waits for a command, holds the last one for ever, and takes commands for [lamp, slider],
best effort.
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


def main():
    model = mujoco.MjModel.from_xml_string(MODEL)
    data = mujoco.MjData(model)
    data.qpos[1] = math.pi
    rclpy.init()
    node = rclpy.create_node("mujoco", namespace=sys.argv[1])
    states = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)

    def command(message):
        data.qfrc_applied[0] = message.data[1]

    def stand_up(_, response):
        data.qpos[:], data.qvel[:] = [0, 0.15], 0
        return response

    def tick():
        mujoco.mj_step(model, data, 5)
        position, velocity = (
            [0.0, data.qpos[1] % math.tau, data.qpos[0]],
            [math.nan, *data.qvel[::-1]],
        )
        states.publish(
            JointState(
                name=["lamp", "hinge", "slider"],
                position=position,
                velocity=velocity,
                effort=[math.nan, 0.0, data.qfrc_applied[0]],
            )
        )

    node.create_subscription(
        Float64MultiArray, "effort_controller/commands", command, qos_profile_sensor_data
    )
    node.create_service(Trigger, "stand_up", stand_up)
    node.create_timer(0.005, tick)
    with contextlib.suppress(rclpy.executors.ExternalShutdownException):
        rclpy.spin(node)


main()
