"""Telling the user, once, what an anneal that takes long is doing, and which setting would help."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable

from ..design.plan import Plan

log = logging.getLogger("dann_ros")

PATIENCE = 10.0
"""The seconds after which an anneal is slow."""


class SlowNotice:
    """Logs the latest `now` when its `with` block has lasted for `PATIENCE`."""

    def __init__(self) -> None:
        self._timer = threading.Timer(PATIENCE, self._tell)
        self._timer.daemon = True
        self._activity = (
            "compiling the model and deriving the defaults. The model is cached for the next run. "
            "Setting period, radius and deadline leaves less to derive."
        )

    def __enter__(self) -> SlowNotice:
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._timer.cancel()

    def now(self, activity: Callable[[Plan], str], plan: Plan) -> None:
        """Note what the anneal does from here on. `activity` is one of this module's functions."""
        self._activity = activity(plan)

    def _tell(self) -> None:
        """Log it."""
        log.info("Still at work after %g s: %s", PATIENCE, self._activity)


def training(plan: Plan) -> str:
    """Return what the stages spend their time on, and what would help."""
    inputs, states = plan.loop.shape
    settings = plan.training
    if settings.exact_costs:
        return (
            f"each cost solves a Lyapunov equation for {states} states. "
            "A stabilizing initial_gain would skip the stages."
        )
    each_cost = f"{settings.rollouts:,} rollouts of up to {settings.horizon:,} periods"
    if plan.uses_model:
        return f"each cost takes up to {each_cost}. Lower rollouts, or lengthen period."

    advice = "More workers, or a scheduler, would share them out."
    if plan.loop.system.has_model:
        advice = "Leaving engine on auto would use the model, which is far faster."
    return f"each gradient takes {2 * inputs * states} costs or more, of {each_cost}. {advice}"


def quieting(plan: Plan) -> str:
    """Return the same for the long runs at rest of a loop with friction, counts or noise."""
    return (
        f"long runs at rest, {_in_steps(plan)}, pick the observer and measure the band. "
        "Setting band leaves one of them out, and a longer period shortens them all."
    )


def widening(plan: Plan) -> str:
    """Return the same for widening."""
    return (
        f"widen: {plan.training.widen:g} tries up to thousands of gains. Leave it off to skip that."
    )


def checking(plan: Plan) -> str:
    """Return the same for the final check."""
    advice = "A shorter deadline, or a longer period, would shorten it."
    if plan.is_costly and plan.loop.properties.body_count:
        advice += " So would lock, for joints that need not move."
    deadline = plan.criterion.deadline
    return f"the final check runs each start for up to {deadline:g} s, {_in_steps(plan)}. {advice}"


def _in_steps(plan: Plan) -> str:
    """Return how finely a gain is checked, such as "in steps of 2.5 ms"."""
    system = plan.loop.for_validation().system
    return f"in steps of {1e3 * system.period / system.physics_steps:.2g} ms"
