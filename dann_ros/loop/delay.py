"""The delay between a reading and the effect of the command that answers it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

Command = TypeVar("Command")


class DelayLine(Generic[Command]):
    """The commands in flight, oldest first. They may be arrays, tensors or symbols."""

    def __init__(self, in_flight: Iterable[Command]) -> None:
        """Begin with one command in flight for each period of delay."""
        self.in_flight = deque(in_flight)

    def exchange(self, command: Command) -> Command:
        """Put this period's command in, and return the one that acts now."""
        self.in_flight.append(command)
        return self.in_flight.popleft()

    def transform(self, change: Callable[[Command], Command]) -> None:
        """Replace each command in flight by `change` of it."""
        self.in_flight = deque(map(change, self.in_flight))
