"""A gain, what was measured of it, its file formats and its C export."""

from .gain import Gain, RecordedTask
from .result import Result

__all__ = ["Gain", "RecordedTask", "Result"]
