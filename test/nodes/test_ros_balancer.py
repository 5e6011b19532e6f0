"""The shipped balancer over real topics, in simulated time so that no state is skipped."""

import math

import numpy as np
import pytest
from support import has_ros, until

if has_ros():
    from geometry_msgs.msg import Twist, TwistStamped
    from nav_msgs.msg import Odometry

RADIUS = 0.045
TRACK = 0.19


def start(stack, gain, **parameters):
    gain_file = stack.folder / "gain.yaml"
    gain.save(gain_file)
    odometry = []
    stack.listen(Odometry, "odom", odometry.append)
    stack.start("controller", gain_file=gain_file, state_timeout=5, use_sim_time=True, **parameters)
    stack.start("plant", gain_file=gain_file, lock_step=True, publish_clock=True)
    stack.says("controller", "balancing")
    stack.heard_plant()
    return odometry


def rolled(state):
    """Return the distance and the heading by the plant's encoders."""
    left, right = RADIUS * np.array(state.position)
    return np.array([(left + right) / 2, (right - left) / TRACK])


@pytest.mark.slow
def test_it_drives_round_a_square_on_cmd_vel_and_its_odometry_follows(stack, balancer_gain):
    odometry = start(stack, balancer_gain, cmd_vel_timeout=3600.0)
    publisher = stack.publisher(Twist, "cmd_vel")

    def go(axis, goal):
        """Steer the distance or the heading to a goal, slowing down near it."""

        def steer():
            speeds = [0.0, 0.0]
            speeds[axis] = float(np.clip(0.9 * (goal - rolled(stack.states[-1])[axis]), -0.5, 0.5))
            twist = Twist()
            twist.linear.x, twist.angular.z = speeds
            publisher.publish(twist)

        def has_arrived():
            state = stack.states[-1]
            return abs(rolled(state)[axis] - goal) < 0.02 and max(map(abs, state.velocity)) < 0.3

        until(has_arrived, "a corner", each=steer)

    corners = []
    for side in (1, 2, 3, 4):
        go(0, 2.0 * side)
        go(1, math.pi / 2 * side)
        seen = len(odometry)
        until(lambda seen=seen: len(odometry) > seen + 1, "odometry")
        corners.append([odometry[-1].pose.pose.position.x, odometry[-1].pose.pose.position.y])

    assert np.array(corners) == pytest.approx(np.array([[2, 0], [2, 2], [0, 2], [0, 0]]), abs=0.16)
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("odom", "base_footprint")


def test_it_takes_a_stamped_twist_unasked_unless_that_is_old(stack, balancer_gain):
    odometry = start(stack, balancer_gain, cmd_vel_timeout=3.0)
    publisher = stack.publisher(TwistStamped, "cmd_vel")
    message = TwistStamped()
    message.twist.angular.z = 1.0

    def turns():
        return odometry and odometry[-1].twist.twist.angular.z > 0.9

    until(turns, "a turn", each=lambda: publisher.publish(message))
    message.header.stamp.nanosec = 1
    stack.says("controller", "its stamp is too old", each=lambda: publisher.publish(message))
    until(lambda: not turns(), "a stop")


def test_it_follows_a_teleop_and_a_planner_whose_types_differ(stacks, balancer_gain):
    teleop = stacks()
    planner = stacks(teleop.namespace)
    variances = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    odometry = start(
        teleop, balancer_gain, cmd_vel_timeout=3600.0, pose_covariance_diagonal=variances
    )
    plain, stamped = Twist(), TwistStamped()
    plain.angular.z, stamped.twist.angular.z = 1.0, -1.0
    publishers = [teleop.publisher(Twist, "cmd_vel"), planner.publisher(TwistStamped, "cmd_vel")]

    for publisher, message, rate in 2 * list(
        zip(publishers, (plain, stamped), (1, -1), strict=True)
    ):
        until(
            lambda: odometry and rate * odometry[-1].twist.twist.angular.z > 0.9,
            "a turn",
            each=lambda: publisher.publish(message),
        )
    assert odometry[-1].pose.covariance[::7].tolist() == variances


def test_with_tf2_it_broadcasts_the_footprint_and_the_root_link(stack, balancer_gain, monkeypatch):
    # The ROS wheels have no tf2, so this one prints what it is given.
    (stack.folder / "tf2_ros.py").write_text(
        "class TransformBroadcaster:\n"
        "    def __init__(self, node): pass\n"
        "    def sendTransform(self, transforms):\n"
        "        for t in transforms:\n"
        "            height = t.transform.translation.z\n"
        "            print(t.header.frame_id, t.child_frame_id, f'{height:.3f}', flush=True)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(stack.folder), prepend=":")
    start(stack, balancer_gain)

    until(lambda: f"base_footprint base_link {RADIUS}" in stack.log("controller"), "a transform")
    assert "odom base_footprint 0.000" in stack.log("controller")
