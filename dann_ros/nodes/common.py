"""What the nodes share: quality of service, diagnostics, and a `main` that ends quietly."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from ..errors import DannError, InputError, one_line
from ..report.console import messages_to
from ..runtime.joint_states import Sample
from ..runtime.status import OK, WARN, Status
from . import SIGNALS, Stop

LATCHED = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
RELIABLE = QoSProfile(
    depth=10, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.VOLATILE
)


def sample_of(message: Any, serial: int | None = None, waited: float = 0.0) -> Sample:
    """Read a `JointState`."""
    stamp = message.header.stamp
    return Sample(
        message.name,
        message.position,
        message.velocity,
        stamp.sec + 1e-9 * stamp.nanosec,
        serial,
        waited,
    )


def steady_timer(node: Any, period: float, callback: Callable[[], None]) -> None:
    """Call back on wall time, which runs even when simulated time does not."""
    node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def log(logger: Any, level: int, text: str) -> None:
    """Log at a diagnostic level. rclpy ties a severity to a line of source, hence three calls."""
    if level == OK:
        logger.info(one_line(text))
    elif level == WARN:
        logger.warning(one_line(text))
    else:
        logger.error(one_line(text))


class Diagnostics:
    """Publishes one node's status on `/diagnostics`."""

    def __init__(self, node: Any) -> None:
        self.node = node
        self.publisher = node.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)

    def publish(self, status: Status) -> None:
        """Publish now."""
        entry = DiagnosticStatus(
            level=bytes([status.level]),
            name=self.node.get_fully_qualified_name(),
            hardware_id="dann_ros",
            message=one_line(status.message),
            values=[KeyValue(key=key, value=str(value)) for key, value in status.values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = self.node.get_clock().now().to_msg()
        self.publisher.publish(message)


def run(name: str, build: Callable[[], Any]) -> None:
    """Build a node and call its `turn(executor)` until a signal comes, then its `finish()`. Exits with the status."""
    Stop.listen()
    node, executor, status, logger = None, None, 0, rclpy.logging.get_logger(name)
    try:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"bad ROS arguments: {one_line(error)}") from None
        with messages_to(lambda text: log(logger, OK, text), lambda text: log(logger, WARN, text)):
            node, executor = build(), SingleThreadedExecutor()
            executor.add_node(node)
            while not Stop.requested:
                node.turn(executor)
    except DannError as error:
        logger.error(one_line(error))
        status = error.exit_status
    finally:
        for number in SIGNALS:  # Python restores the default handlers as it exits.
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.finish()
            node.destroy_node()
        if executor is not None:
            executor.shutdown()  # Left to the garbage collector, it prints a traceback.
        rclpy.try_shutdown()
    sys.exit(status)
