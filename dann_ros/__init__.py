"""Stabilizing feedback gains by discount annealing, from a URDF to a ROS 2 controller.

Importing this needs only NumPy and PyYAML; the rest loads when it is used.
"""

import importlib

TYPE_CHECKING = (
    False  # Importing even `typing` would delay the moment at which `dann` takes over Ctrl-C.
)
if TYPE_CHECKING:
    from typing import Any

    from .errors import DannError, DannWarning, InputError, NoGainError, SetupError
    from .gain import Gain
    from .systems.base import System
    from .systems.functions import GymSystem, NumpySystem, TorchSystem
    from .systems.linear import LinearSystem
    from .workflows.anneal import anneal
    from .workflows.check import check
    from .workflows.measures import basin, h_infinity, lqr

__version__ = "0.1.0"
__all__ = [
    "DannError",
    "DannWarning",
    "Gain",
    "GymSystem",
    "InputError",
    "LinearSystem",
    "NoGainError",
    "NumpySystem",
    "SetupError",
    "System",
    "TorchSystem",
    "anneal",
    "basin",
    "check",
    "h_infinity",
    "lqr",
]

_LAZY = {
    "errors": ("DannError", "DannWarning", "InputError", "NoGainError", "SetupError"),
    "gain": ("Gain",),
    "workflows.anneal": ("anneal",),
    "workflows.check": ("check",),
    "workflows.measures": ("basin", "h_infinity", "lqr"),
    "systems.base": ("System",),
    "systems.functions": ("GymSystem", "NumpySystem", "TorchSystem"),
    "systems.linear": ("LinearSystem",),
}


def __getattr__(name: str) -> "Any":
    for module, names in _LAZY.items():
        if name in names:
            if module not in ("errors", "gain"):
                importlib.import_module(".runtime.training", __name__).require()
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
