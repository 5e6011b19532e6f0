"""`python -m dann_ros` is `dann`."""

from .cli import script

script()
