"""The annealer's latched gain, which is never one that the controller refuses or takes back."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from std_msgs.msg import String

from ..errors import InputError
from ..gain import Gain
from ..runtime.bringup import graph
from ..runtime.control.latches import REPEAT_MARK
from . import gain_client
from .common import LATCHED

ANSWER_TIMEOUT = 3.0
"""The seconds after which a controller that does not answer is taken to have gone."""


class Latch:
    """Publishes on the gain topic. From then on it follows the controller's settled gain."""

    def __init__(self, node: Any, on_follow: Callable[[str], None]) -> None:
        """`on_follow` gets the fingerprint of each gain that is latched in place of the node's."""
        self._on_follow = on_follow
        self._publisher = node.create_publisher(String, graph.GAIN, LATCHED)
        self._client = gain_client.create_client(node)
        node.create_subscription(String, graph.SETTLED_GAIN, self._on_settled, LATCHED)
        self._fingerprint = ""
        self._future: Any = None
        self._deadline = 0.0
        self._on_answer: Callable[[str], None] = lambda refusal: None

    @property
    def is_asking(self) -> bool:
        """Whether the controller has yet to answer."""
        return self._future is not None

    def ask(self, text: str, on_answer: Callable[[str], None]) -> None:
        """Ask whether the controller would take a gain. `poll` passes its refusal to `on_answer`.

        That is empty text if it would, or if there is no controller.
        """
        if not self._client.service_is_ready():
            on_answer("")
            return
        self._future = gain_client.ask(self._client, text, will_publish=True)
        self._deadline = time.monotonic() + ANSWER_TIMEOUT
        self._on_answer = on_answer

    def poll(self) -> None:
        """Pass on the answer, if it has come or is overdue."""
        future = self._future
        if future is None or not (future.done() or time.monotonic() > self._deadline):
            return
        result = future.result().result if future.done() else None
        self.stop_asking()
        self._on_answer("" if result is None or result.successful else result.reason)

    def stop_asking(self) -> None:
        """Wait for no answer."""
        if self._future is not None and not self._future.done():
            self._client.remove_pending_request(self._future)
        self._future = None

    def publish(self, text: str, fingerprint: str) -> None:
        """Latch a gain."""
        self._fingerprint = fingerprint
        self._publisher.publish(String(data=text))

    def _on_settled(self, message: String) -> None:
        """Latch the controller's gain in place of another, so that a restart carries on with it."""
        with suppress(InputError):
            fingerprint = Gain.loads(message.data).fingerprint
            if self._fingerprint not in ("", fingerprint):
                self.publish(REPEAT_MARK + message.data, fingerprint)
                self._on_follow(fingerprint)
