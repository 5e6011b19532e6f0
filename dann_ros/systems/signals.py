"""A system's states and inputs as signals. All are deviations from its equilibrium."""

from __future__ import annotations

from dataclasses import replace

from ..law import Signal
from .base import System


def state_signals(system: System) -> tuple[Signal, ...]:
    """Return a signal for each state. Its bounds are the errors at which a stop is reached."""
    bounds = zip(system.lower.tolist(), system.upper.tolist(), strict=True)
    return tuple(
        replace(
            _signal(system, name),
            wraps=name in system.wrap,
            free=name in system.free,
            bounds=ends,
        )
        for name, ends in zip(system.states, bounds, strict=True)
    )


def input_signals(system: System) -> tuple[Signal, ...]:
    """Return a signal for each input."""
    return tuple(_signal(system, name) for name in system.inputs)


def _signal(system: System, name: str) -> Signal:
    """Return the signal of this name, with its unit if it is a joint's."""
    signal = Signal.named(name)
    if signal.joint not in system.joint_units:
        return signal
    return Signal.of_joint(signal.joint, signal.kind, system.joint_units[signal.joint])
