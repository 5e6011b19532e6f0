"""Stabilizing feedback gains by discount annealing, from a URDF to a ROS 2 controller.

Importing this needs only NumPy and PyYAML; the rest loads when it is used.
"""

import importlib

from .version import __version__ as __version__

# Importing even `typing` would delay the moment at which `dann` takes over Ctrl-C.
TYPE_CHECKING = False

if TYPE_CHECKING:
    from typing import Any

    from .errors import DannError, DannWarning, InputError, NoGainError, SetupError
    from .gain import Gain
    from .systems.base import System
    from .systems.matrices.linear import LinearSystem
    from .systems.steps.functions import GymSystem, NumpySystem, TorchSystem
    from .workflows.anneal import anneal
    from .workflows.judging.check import check
    from .workflows.judging.measures import basin, h_infinity, lqr
    from .workflows.judging.simulation import simulate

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
    "simulate",
]

_NAMES_BY_MODULE = {
    "errors": ("DannError", "DannWarning", "InputError", "NoGainError", "SetupError"),
    "gain": ("Gain",),
    "workflows.anneal": ("anneal",),
    "workflows.judging.check": ("check",),
    "workflows.judging.measures": ("basin", "h_infinity", "lqr"),
    "workflows.judging.simulation": ("simulate",),
    "systems.base": ("System",),
    "systems.steps.functions": ("GymSystem", "NumpySystem", "TorchSystem"),
    "systems.matrices.linear": ("LinearSystem",),
}

_LIGHT_MODULES = ("errors", "gain")
"""The modules that work without the training packages."""


def __getattr__(name: str) -> "Any":
    """Return a public name, importing its module on first use.

    Raises:
        SetupError: if the name needs the training packages, and they are not installed.
    """
    for module_name, names in _NAMES_BY_MODULE.items():
        if name not in names:
            continue

        if module_name not in _LIGHT_MODULES:
            training = importlib.import_module(".runtime.training", __name__)
            training.require()
        module = importlib.import_module(f".{module_name}", __name__)
        return getattr(module, name)

    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """Return the package's names, including those that are not imported yet."""
    return sorted({*globals(), *__all__})
