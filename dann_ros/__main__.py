"""Makes `python -m dann_ros` the same as the `dann` command."""

from .cli import script

script()
