"""What the nodes share: QoS profiles, logging, diagnostics, and the main loop."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu

from ..errors import DannError, InputError, one_line
from ..report.console import messages_to
from ..runtime import leaving
from ..runtime.control.joint_states import Sample
from ..runtime.control.steering import ImuSample
from ..runtime.status import OK, WARN, Status
from ..runtime.transport import without_shared_memory
from . import STOP_SIGNALS, Stop

LATCHED = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
"""The QoS of gains and robot descriptions: a subscriber that joins late gets the last message."""

RELIABLE = QoSProfile(
    depth=10, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.VOLATILE
)
"""The QoS of streams of messages, such as commands and diagnostics."""

SPIN_TIMEOUT = 0.1
"""The most seconds that a node waits for a message before it checks for a request to stop."""


def to_sample(message: Any, serial: int | None = None, waited: float = 0.0) -> Sample:
    """Return a `JointState` message as a `Sample`, which explains `serial` and `waited`."""
    stamp = message.header.stamp
    seconds = stamp.sec + 1e-9 * stamp.nanosec
    return Sample(message.name, message.position, message.velocity, seconds, serial, waited)


def to_imu_sample(message: Imu) -> ImuSample:
    """Return an `Imu` message. A covariance that begins with -1 flags its estimate as absent."""
    q, rate, force = message.orientation, message.angular_velocity, message.linear_acceleration
    orientation = None if message.orientation_covariance[0] == -1 else (q.x, q.y, q.z, q.w)
    return ImuSample(
        orientation, (rate.x, rate.y, rate.z), (force.x, force.y, force.z), message.header.frame_id
    )


def to_imu_message(sample: ImuSample, stamp: Any, frame: str) -> Imu:
    """Return a sample as a driver would publish it."""
    message = Imu()
    message.header.stamp = stamp
    message.header.frame_id = frame
    q, rate, force = message.orientation, message.angular_velocity, message.linear_acceleration
    if sample.orientation is None:
        message.orientation_covariance[0] = -1.0
    else:
        q.x, q.y, q.z, q.w = sample.orientation
    rate.x, rate.y, rate.z = sample.angular_velocity
    force.x, force.y, force.z = sample.linear_acceleration
    return message


def create_steady_timer(node: Any, period: float, callback: Callable[[], None]) -> None:
    """Call back every `period` seconds of wall time, which runs even if simulated time does not."""
    node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def log(logger: Any, level: int, text: str) -> None:
    """Log `text` on one line, with the severity that matches a diagnostic level."""
    line = one_line(text)
    # rclpy allows only one severity for each line of source, so each needs a call of its own.
    if level == OK:
        logger.info(line)
    elif level == WARN:
        logger.warning(line)
    else:
        logger.error(line)


class Diagnostics:
    """Publishes one node's status on `/diagnostics`."""

    def __init__(self, node: Any) -> None:
        self.node = node
        self.publisher = node.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)

    def publish(self, status: Status) -> None:
        """Publish a status, stamped with the node's present time."""
        values = [KeyValue(key=key, value=str(value)) for key, value in status.values.items()]
        entry = DiagnosticStatus(
            level=bytes([status.level]),
            name=self.node.get_fully_qualified_name(),
            hardware_id="dann_ros",
            message=one_line(status.message),
            values=values,
        )

        message = DiagnosticArray(status=[entry])
        message.header.stamp = self.node.get_clock().now().to_msg()
        self.publisher.publish(message)


def joining() -> AbstractContextManager[None]:
    """Return the context in which every node of ours initializes ROS and is created."""
    return without_shared_memory(rclpy.get_rmw_implementation_identifier())


def quiet_node(name: str, namespace: str = "", context: Any = None) -> Any:
    """Initialize ROS with no arguments or signals, and return a node with no log or services."""
    with joining():
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        return rclpy.create_node(
            name,
            context=context,
            namespace=namespace,
            enable_rosout=False,
            start_parameter_services=False,
        )


def run(name: str, create_node: Callable[[], Any]) -> None:
    """Run a node until a stop is requested or it raises a `DannError`, and exit the process.

    The node's `run_once(executor)` is called in a loop, and its `close()` at the end. An error is
    logged on one line, and decides the exit status.
    """
    Stop.listen()
    logger = rclpy.logging.get_logger(name)
    node = None
    executor = None
    exit_status = 1  # As Python exits after a traceback.

    try:
        with messages_to(
            lambda text: log(logger, OK, text),
            lambda text: log(logger, WARN, text),
        ):
            with joining():
                _init_ros()
                node = create_node()
            executor = SingleThreadedExecutor()
            executor.add_node(node)
            while not Stop.requested:
                node.run_once(executor)
        exit_status = 0
    except DannError as error:
        logger.error(one_line(error))
        exit_status = error.exit_status
    finally:
        _shut_down(node, executor, exit_status)

    sys.exit(exit_status)


def _init_ros() -> None:
    """Initialize rclpy from the command line, without its signal handlers.

    Raises:
        InputError: The ROS arguments cannot be parsed.
    """
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"bad ROS arguments: {one_line(error)}") from None


def _shut_down(node: Any, executor: Any, exit_status: int) -> None:
    """Close the node and leave the graph. The node or the executor is None if never created."""
    # Python restores the default handlers as it exits, so a late signal would kill the process.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)

    if node is not None:
        node.close()
    leaving.limit_exit(exit_status)
    leave_graph(node, executor)


def leave_graph(node: Any, executor: Any) -> None:
    """Destroy the node and the executor, unless None, and shut rclpy down. See `leaving` first."""
    if node is not None:
        node.destroy_node()
    if executor is not None:
        # An executor that is left to the garbage collector prints a traceback.
        executor.shutdown()
    rclpy.try_shutdown()
