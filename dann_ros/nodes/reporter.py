"""The controller node's log and diagnostics."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from ..errors import without_figures
from ..gain import Gain
from ..runtime.status import WARN, Concern
from .common import Diagnostics, log

if TYPE_CHECKING:
    from .controller_core import ControllerCore

DISCOVERY_TIME = 2.0
"""Seconds that DDS discovery gets before a missing clock or subscriber is reported."""

DIAGNOSTICS_INTERVAL = 0.45
"""Seconds after which diagnostics are due again: at every fifth report, or twice a second."""

MAX_LOGGED_EVENTS = 4
"""How many of the controller's newest events are logged in one report."""

BRIEF_WARNING_TIME = 3.0
"""Seconds that a warning about a single event stays on `/diagnostics`."""

MAX_BRIEF_WARNINGS = 3
"""How many such warnings are kept."""


class Reporter:
    """Reports on a node and on the ROS graph around it. It runs on the executor's thread.

    Attributes:
        logged_concerns: The concerns of the last report, without their figures.
        brief_warnings: For each warning about a single event, the monotonic time when it expires.
    """

    def __init__(self, node: ControllerCore) -> None:
        self.node = node
        self.diagnostics = Diagnostics(node)
        self.started_at = time.monotonic()
        self.reported_at = self.started_at
        self.reported_gain: Gain | None = None
        self.logged_concerns: list[Concern] = []
        self.brief_warnings: dict[str, float] = {}

    def report(self) -> None:
        """Log the controller's events, and publish diagnostics after any and twice a second."""
        node = self.node
        with node.lock:
            events = list(node.controller.events)
            node.controller.events.clear()
        for level, text in events[-MAX_LOGGED_EVENTS:]:
            log(node.get_logger(), level, text)

        has_news = bool(events) or node.controller.gain is not self.reported_gain
        if has_news or time.monotonic() - self.reported_at >= DIAGNOSTICS_INTERVAL:
            self.publish_diagnostics()

    def publish_diagnostics(self) -> None:
        """Publish the status with all concerns."""
        node = self.node
        self.reported_at = time.monotonic()
        self.expire_brief_warnings()

        state_publisher_count = node.controller.count_publishers()
        concerns = self.graph_concerns()

        with node.lock:
            concerns += node.controller.concerns(state_publisher_count)
            self.warn_of_clock_step()
            warnings = node.gain_history.concerns() + [(WARN, text) for text in self.brief_warnings]
            self.reported_gain = node.controller.gain
            now, wall = node.now()
            status = node.controller.status(now, wall, concerns + warnings)

        self.log_new_concerns(concerns)
        self.diagnostics.publish(status)

    def graph_concerns(self) -> list[Concern]:
        """Return warnings about an unusable `/clock` and about commands that nobody receives."""
        node = self.node
        if self.reported_at - self.started_at < DISCOVERY_TIME:
            return []

        concerns = []
        if node.get_clock().ros_time_is_active and not node.timekeeper.is_simulated:
            if node.clock_publisher_count == 0:
                cause = "nothing publishes /clock"
            elif node.clock_publisher_count == 1:
                cause = "/clock stands still"
            else:
                cause = "/clock has two publishers"
            concerns.append((WARN, f"use_sim_time is set, but {cause}; wall time is used"))

        for topic in node.unheard_topics() if node.controller.active else []:
            concerns.append((WARN, f"nobody hears the commands: {topic} has no subscriber"))
        return concerns

    def log_new_concerns(self, concerns: list[Concern]) -> None:
        """Log each concern that the last report lacked. A change of figures alone is not new."""
        node = self.node
        for level, text in concerns:
            if (level, without_figures(text)) not in self.logged_concerns:
                log(node.get_logger(), level, text)
        self.logged_concerns = [(level, without_figures(text)) for level, text in concerns]

    def warn_of_clock_step(self) -> None:
        """Warn if a step in a publisher's clock made states stale. The caller holds `lock`."""
        node = self.node
        step = node.state_loop.message_age.clock_step
        node.state_loop.message_age.clock_step = 0.0
        if step > node.controller.stale:
            self.warn_briefly(
                f"joint states keep coming {step:.2g} s late; a clock is taken to have stepped"
            )

    def warn_briefly(self, text: str) -> None:
        """Keep a warning on `/diagnostics` for a few seconds, and log it unless it is there."""
        node = self.node
        if text not in self.brief_warnings:
            log(node.get_logger(), WARN, text)

        expiry = time.monotonic() + BRIEF_WARNING_TIME
        others = [item for item in self.brief_warnings.items() if item[0] != text]
        self.brief_warnings = dict([*others, (text, expiry)][-MAX_BRIEF_WARNINGS:])

    def expire_brief_warnings(self) -> None:
        """Drop the brief warnings whose time is up."""
        for text, expiry in list(self.brief_warnings.items()):
            if expiry <= self.reported_at:
                del self.brief_warnings[text]
