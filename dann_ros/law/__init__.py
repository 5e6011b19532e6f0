"""The control laws: the one place where a command is computed. It needs only NumPy.

A law is written once, against the operations in `operations`. The same text then runs in the
training kernels, in the check, in the controller node and in the C export.
"""

from .base import Law, Ports
from .choice import build_law
from .operations import NUMPY, Operations
from .signals import Kind, Signal

__all__ = ["NUMPY", "Kind", "Law", "Operations", "Ports", "Signal", "build_law"]
