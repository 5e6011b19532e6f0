"""A gain, what was measured of it, its file formats and its C export."""

from .gain import Gain, RecordedTask

__all__ = ["Gain", "RecordedTask"]
