"""Tasks that are written as ROS parameter files, with their settings under `ros__parameters`."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..errors import InputError, quote
from .declarations import SETTINGS


class _Block(NamedTuple):
    """The value of one `ros__parameters` key, and the node name that it stands under."""

    node: str
    parameters: Any


def unwrap_parameters(content: dict[str, Any]) -> dict[str, Any]:
    """Return the settings under `ros__parameters`, or `content` itself if it has no such key.

    A single block may stand under any node name. Of several, only those under `/**` and `annealer`
    are read, and the annealer's values win.

    Raises:
        InputError: if a setting stands outside the blocks, or no block applies, or one is no map.
    """
    blocks = _find_blocks(content, node="")
    if not blocks:
        return content

    for key in content:
        if key in SETTINGS:
            raise InputError(f"{quote(key)} stands outside ros__parameters; move it inside.")

    if len(blocks) > 1:
        blocks = _blocks_of("**", blocks) + _blocks_of("annealer", blocks)
    if not blocks or not all(isinstance(block.parameters, dict) for block in blocks):
        raise InputError("expected the settings in one ros__parameters map, under /** or annealer.")

    settings: dict[str, Any] = {}
    for block in blocks:
        settings.update(block.parameters)
    return settings


def _find_blocks(value: Any, node: str) -> list[_Block]:
    """Return the blocks at any depth of `value`, which stands under the key `node`."""
    if not isinstance(value, dict):
        return []
    if "ros__parameters" in value:
        return [_Block(node, value["ros__parameters"])]

    blocks = []
    for key, child in value.items():
        blocks.extend(_find_blocks(child, key))
    return blocks


def _blocks_of(node: str, blocks: list[_Block]) -> list[_Block]:
    """Return the blocks that stand under this node name, in any namespace."""
    return [block for block in blocks if block.node.split("/")[-1] == node]
