"""Reading a URDF or xacro file into a `Description`."""

from .description import Description, Joint, Link
from .reader import read

__all__ = ["Description", "Joint", "Link", "read"]
