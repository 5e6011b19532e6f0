"""Which law a task or a gain file asks for."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, prefix_errors, quote
from ..settings import documents
from ..settings.declarations import SETTINGS
from .base import Law, Ports
from .records.guard_settings import GuardSettings
from .records.swing_settings import SwingSettings
from .records.wheel_settings import WheelSettings
from .state_feedback import StateFeedback

COMPENSATOR = "compensator"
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


def build_law(ports: Ports, settings: Mapping[str, Any]) -> Law:
    """Return the law that these settings choose, connected to `ports`.

    A setting's declaration names the module in this package that holds its law. That module has a
    function `build(ports, **settings)`.

    Raises:
        InputError: if the settings belong to different laws.
    """
    settings = {name: value for name, value in settings.items() if name not in DERIVED}
    if not settings:
        return StateFeedback(ports)
    modules = {SETTINGS[name].law for name in settings}
    if len(modules) > 1:
        raise InputError(f"{' and '.join(settings)} choose different laws; keep one.")
    law: Law = importlib.import_module(f"{__package__}.{modules.pop()}").build(ports, **settings)
    return law
