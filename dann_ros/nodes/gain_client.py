"""Asking the controller to take a gain, as `dann send` and the annealer do."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from ..errors import DannError, InputError
from ..runtime import leaving
from ..runtime.bringup import graph
from ..runtime.control import requests
from .common import leave_graph, quiet_node

ANSWER_TIMEOUT = 10.0
"""The seconds that a controller gets to be found and to answer."""

POLL_PERIOD = 0.3
"""The seconds between two questions about a gain that waits for a swing-up."""


def create_client(node: Any) -> Any:
    """Return a client of the controller in the node's namespace."""
    return node.create_client(SetParametersAtomically, graph.SET_GAIN)


def ask(client: Any, text: str, **flags: bool) -> Any:
    """Send a gain's text with the flags of `requests`, and return the future of the response."""
    given = {"gain": text, **flags}
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in given.items()]
    return client.call_async(SetParametersAtomically.Request(parameters=parameters))


def send(text: str, namespace: str, force: bool, say: Callable[[str], object]) -> None:
    """Hand a gain's text to the controller in a namespace, and return once it is in use.

    Its node stays on the graph until `leaving.run_deferred`.

    Raises:
        InputError: with the controller's reason, if it refuses.
        DannError: if no controller answers, or another gain overtakes this one.
    """
    node = quiet_node(f"dann_send_{os.getpid()}", namespace)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    leaving.defer(partial(leave_graph, node, executor))

    client = create_client(node)
    answer = _answer(executor, client, text, force=force)
    if answer == requests.WAITING:
        say("The controller has accepted it, and waits for a swing-up to end.")
    while answer == requests.WAITING:
        time.sleep(POLL_PERIOD)
        answer = _answer(executor, client, text, dry_run=True)

    if answer == requests.INACTIVE:
        say("The controller is inactive, and sends no commands until it is activated.")
    elif answer != requests.IN_USE:
        raise DannError("the gain was taken back or replaced while it waited.")


def _answer(executor: Any, client: Any, text: str, **flags: bool) -> str:
    """Return the reason of a response that succeeds. `send` says what is raised."""
    deadline = time.monotonic() + ANSWER_TIMEOUT
    future = None
    while time.monotonic() < deadline:
        if future is None and client.service_is_ready():
            future = ask(client, text, **flags)
        executor.spin_once(0.01)
        if future is not None and future.done():
            result = future.result().result
            if not result.successful:
                raise InputError(f"the controller refused it: {result.reason}")
            return str(result.reason)

    if future is not None:
        raise DannError(
            f"the controller was found, but gave no answer in {ANSWER_TIMEOUT:g} s. "
            "It may have taken the gain: see `gain` in /diagnostics."
        )
    (node,) = executor.get_nodes()
    service = node.resolve_service_name(client.srv_name)
    raise DannError(
        f"no controller answered in {ANSWER_TIMEOUT:g} s on {service}. "
        "Check --namespace, ROS_DOMAIN_ID and ROS_AUTOMATIC_DISCOVERY_RANGE."
    )
