"""Bounding what a xacro file expands to, in size and in time."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from .. import limits
from ..errors import InputError


class Budget:
    """What one expansion has used so far. Each method raises `InputError` once a limit is passed."""

    def __init__(self) -> None:
        self.calls = self.nodes = self.characters = 0

    def call(self) -> None:
        """Count a macro call or an include."""
        self.calls += 1
        if self.calls > limits.XACRO_CALLS:
            raise InputError(f"expands more than the limit of {limits.XACRO_CALLS} macros and includes.")

    def copy(self, element: Any) -> None:
        """Count a DOM element that is about to be copied into the result, with all that it holds."""
        pending = [element]
        characters = 0
        while pending:
            node = pending.pop()
            if node.nodeType == node.ELEMENT_NODE:
                attributes = node.attributes.items() if node.hasAttributes() else []
                self.nodes += 1 + len(attributes)
                characters += len(node.tagName) + sum(len(name) + len(value) for name, value in attributes)
                pending += node.childNodes
            else:
                # The blank text between elements is at most as numerous as they are.
                self.nodes += node.nodeType != node.TEXT_NODE
                characters += len(node.nodeValue or "")
        if self.nodes > limits.XACRO_NODES:
            raise InputError(f"expands to more than the limit of {limits.XACRO_NODES} elements and attributes.")
        self.text(characters)

    def text(self, characters: int) -> None:
        """Count text that was copied or computed."""
        self.characters += characters
        if self.characters > limits.FILE_BYTES:
            raise InputError(f"expands to more than the limit of {limits.FILE_BYTES >> 20} MiB of text.")


class Splicer:
    """xacro's `replace_node`, in constant time for each node.

    xacro's own searches all the siblings for every node that it inserts, so 20,000 calls take a quarter of a minute.
    It works through siblings in order, so here each search starts where the last one under that parent ended.
    """

    def __init__(self) -> None:
        self._reached: dict[Any, int] = {}

    def replace(self, node: Any, by: Any, content_only: bool = False) -> None:
        """Put `by` (None, a node or a list of them), or with `content_only` their children, in the place of `node`."""
        sources = [] if by is None else by if isinstance(by, list) else [by]
        new = []
        for source in sources:
            if content_only:
                new += source.childNodes
                source.childNodes[:] = []
                self._reached.pop(source, None)
            else:
                new.append(source.parentNode.removeChild(source) if source.parentNode else source)

        parent, siblings = node.parentNode, node.parentNode.childNodes
        try:
            place = siblings.index(node, self._reached.get(parent, 0))
        except ValueError:
            place = siblings.index(node)
        siblings[place : place + 1] = new
        self._reached[parent] = place

        for child in new:
            child.parentNode = parent
        for left, right in pairwise([node.previousSibling, *new, node.nextSibling]):
            if left is not None:
                left.nextSibling = right
            if right is not None:
                right.previousSibling = left
        node.parentNode = node.previousSibling = node.nextSibling = None
