"""`python -m dann_ros` is `dann`."""

from .entry import script

script()
