"""Which law a task or a gain file asks for."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, prefix_errors, quote
from ..settings import documents
from ..settings.declarations import SETTINGS
from .base import Law, Ports
from .records.design import Design
from .records.guard_settings import GuardSettings
from .records.swing_settings import SwingSettings
from .records.wheel_settings import WheelSettings

COMPENSATOR = "compensator"
DIFFERENCING = "differencing"
GUARD = GuardSettings.key
WHEELS = WheelSettings.key
SWING = SwingSettings.key
DERIVED = (COMPENSATOR, GUARD, WHEELS, SWING)
"""These keys of a gain's `law` hold derived numbers. Any other is a setting."""


def law_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a task's settings that choose a law. State feedback has none."""
    return {name: value for name, value in settings.items() if SETTINGS[name].law}


def read_law_settings(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the clean values of the `law` of a gain file.

    Raises:
        InputError: for a bad value, or a setting that no law of this version has. Running the gain
            without it would command something else.
    """
    clean = {}
    for name, value in stated.items():
        if name in DERIVED:
            clean[name] = documents.plain(value)  # `Gain` reads it, since that knows the sizes.
            continue
        if name not in SETTINGS or not SETTINGS[name].law:
            raise InputError(f"this version of dann_ros has no law with the setting {quote(name)}.")
        with prefix_errors(name):
            clean[name] = SETTINGS[name].read(value)
    return {name: value for name, value in clean.items() if value is not None}


@dataclass(frozen=True, eq=False)
class LawChoice:
    """A law that is not yet connected: its module in this package, and that module's arguments.

    Each such module has a function `build(ports, **arguments)`.

    Attributes:
        is_declared: whether the arguments are settings, which a task and a gain file can state.
    """

    module: str = "state_feedback"
    arguments: Mapping[str, Any] = field(default_factory=dict)
    is_declared: bool = False

    @classmethod
    def of_settings(cls, settings: Mapping[str, Any]) -> LawChoice:
        """Return the law whose module these settings name. Raises `InputError` if they differ."""
        settings = {name: value for name, value in settings.items() if name not in DERIVED}
        modules = {SETTINGS[name].law for name in settings}
        if len(modules) > 1:
            raise InputError(f"{' and '.join(settings)} choose different laws; keep one.")
        return cls(modules.pop(), settings, is_declared=True) if modules else cls()

    @classmethod
    def of_design(cls, design: Design) -> LawChoice:
        """Return the compensator with these numbers."""
        return cls(COMPENSATOR, {"design": design})

    def build(self, ports: Ports) -> Law:
        """Return the law, connected to `ports`."""
        module = importlib.import_module(f"{__package__}.{self.module}")
        law: Law = module.build(ports, **self.arguments)
        return law


def build_law(ports: Ports, settings: Mapping[str, Any]) -> Law:
    """Return the law that these settings choose, connected to `ports`."""
    return LawChoice.of_settings(settings).build(ports)
