"""The controller node's ways in and out for gains: a topic, `~/set_gain` and `~/revert`."""

from __future__ import annotations

import copy
import time
from typing import TYPE_CHECKING, Any

from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..errors import InputError
from ..gain import Gain
from ..runtime.bringup import graph
from ..runtime.control import requests
from ..runtime.control.latches import Latches
from ..runtime.status import OK
from .common import LATCHED, log
from .state_loop import PolledGroup, take_all

if TYPE_CHECKING:
    from .controller_core import ControllerCore

EVERY_LATCH = copy.copy(LATCHED)
EVERY_LATCH.depth = 20
"""A queue of one would drop the newer of two latched gains as readily as the older."""


class GainTopics:
    """Passes gains to the node's gain history. It runs on the executor's thread."""

    def __init__(self, node: ControllerCore) -> None:
        self.node = node
        self._subscription: Any = None
        self._latches: Latches | None = None
        self._last_outcome = ""
        self._settled = node.create_publisher(String, "~/settled_gain", LATCHED)
        node.create_service(SetParametersAtomically, "~/set_gain", self.on_set_gain)
        node.create_service(Trigger, "~/revert", self.on_revert)

    def open(self) -> None:
        """Take gains from now on, if the parameter `gain_topic` allows that."""
        if self.node.parameters["gain_topic"]:
            self._latches = Latches(self.node.gain_history, time.time())
            # It is read directly, since a callback is not told when its message was sent.
            self._subscription = self.node.create_subscription(
                String, graph.GAIN, lambda _: None, EVERY_LATCH, callback_group=PolledGroup()
            )

    def close(self) -> None:
        """Take no more gains."""
        if self._subscription is not None:
            self.node.destroy_subscription(self._subscription)
        self._subscription = self._latches = None

    def survey(self) -> None:
        """Take the gains that have come on the topic, and follow the trial of the one in use."""
        gain_history = self.node.gain_history
        gain_history.auto_revert = self.node.parameters["auto_revert"]
        gain_history.review()
        if self._latches is not None:
            messages = [(sent, message.data) for message, sent in take_all(self._subscription)]
            if messages:
                self._look_for_plant()
            for sent, text in self._latches.in_order(messages):
                self._take(self._latches, text, sent)

        settled = gain_history.newly_settled()
        if settled is not None:
            self._settled.publish(String(data=settled.dumps()))

    def on_set_gain(self, request: Any, response: Any) -> Any:
        """Serve `~/set_gain`, as `runtime.control.requests` describes. Return the response."""
        given = {each.name: Parameter.from_parameter_msg(each).value for each in request.parameters}
        self._look_for_plant()
        self.survey()  # What has come on the topic came first.
        try:
            response.result.reason = self._set_gain(given)
            response.result.successful = True
        except InputError as error:
            response.result.reason = str(error)
            self._warn_of_refusal(error)
        self.node.survey()
        return response

    def on_revert(self, _: Any, response: Any) -> Any:
        """Serve `~/revert`: go back to the gain before, and return the response."""
        try:
            response.message = self.node.gain_history.revert()
            response.success = True
        except InputError as error:
            response.message = str(error)
        self.node.survey()
        return response

    def _look_for_plant(self) -> None:
        """Tell the gain history whether the robot is our plant."""
        listeners = self.node.get_subscriptions_info_by_topic(
            self.node.resolve_topic_name(graph.GAIN)
        )
        self.node.gain_history.plant_follows_latches = any(
            each.node_name == "plant" for each in listeners
        )

    def _set_gain(self, given: dict[str, Any]) -> str:
        """Return the reason of a response that succeeds. Raises `InputError` for any other."""
        gain_history = self.node.gain_history
        if not self.node.parameters["gain_topic"]:
            raise InputError("gain_topic is false, so the controller runs only its gain_file.")
        if not isinstance(given.get("gain"), str):
            raise InputError("the request lacks the text `gain`.")
        gain = Gain.loads(given["gain"])

        will_publish = given.get("will_publish") is True
        if will_publish or given.get("dry_run") is True:
            gain_history.require_acceptable(gain)
            if will_publish and self._latches is not None:
                self._latches.expect(gain)
        elif self._latches is None:
            raise InputError("the controller is not configured.")
        else:
            gain_history.offer(gain, force=given.get("force") is True)
            self._latches.supersede()
            log(self.node.get_logger(), OK, f"the gain {gain.fingerprint} was sent, and accepted")

        if gain.fingerprint != gain_history.chosen:
            return requests.ACCEPTABLE
        if gain_history.is_waiting:
            return requests.WAITING
        return requests.IN_USE if gain_history.controller.active else requests.INACTIVE

    def _take(self, latches: Latches, text: str, sent: float) -> None:
        """Pass on one message, and log what became of it, unless that is a mere repeat."""
        try:
            outcome = latches.take(text, sent)
        except InputError as error:
            self._warn_of_refusal(error)
            return
        if outcome and outcome != self._last_outcome:
            log(self.node.get_logger(), OK, outcome)
        self._last_outcome = outcome

    def _warn_of_refusal(self, error: InputError) -> None:
        """Say why a gain was refused."""
        stays = "" if self.node.controller.gain is None else ", and the old one stays"
        self.node.reporter.warn_briefly(f"a gain was refused{stays}: {error}")
