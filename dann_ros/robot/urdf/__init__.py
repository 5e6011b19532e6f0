"""Reading a URDF or xacro file into a `Description`."""

from .reader import Description, Joint, Link, read

__all__ = ["Description", "Joint", "Link", "read"]
