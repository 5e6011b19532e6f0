"""Bounding what a xacro file expands to, in size and in time."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

from ...errors import InputError
from ...settings import limits

_UNCERTAIN = ("xacro:macro", "xacro:if", "xacro:unless", "xacro:property")
"""Elements whose content may never be expanded."""


class Budget:
    """What one expansion has used so far. Each method raises `InputError` once a limit is passed."""

    def __init__(self) -> None:
        self.calls = self.nodes = self.characters = 0

    def call(self, count: int = 1) -> None:
        """Count macro calls or includes."""
        self.calls += count
        if self.calls > limits.XACRO_CALLS:
            raise InputError(
                f"expands more than the limit of {limits.XACRO_CALLS} macros and includes."
            )

    def copy(self, element: Any) -> None:
        """Count a DOM element that is about to be copied into the result, with all that it holds."""
        pending = [element]
        nodes = characters = 0
        while pending:
            node = pending.pop()
            if node.nodeType == node.ELEMENT_NODE:
                attributes = node.attributes.items() if node.hasAttributes() else []
                nodes += 1 + len(attributes)
                characters += len(node.tagName) + sum(
                    len(name) + len(value) for name, value in attributes
                )
                pending += node.childNodes
            else:
                # The blank text between elements is at most as numerous as they are.
                nodes += node.nodeType != node.TEXT_NODE
                characters += len(node.nodeValue or "")
        self.add_nodes(nodes)
        self.text(characters)

    def add_nodes(self, count: int) -> None:
        """Count elements, attributes and comments."""
        self.nodes += count
        if self.nodes > limits.XACRO_NODES:
            raise InputError(
                f"expands to more than the limit of {limits.XACRO_NODES} elements and attributes."
            )

    def text(self, characters: int) -> None:
        """Count text that was copied or computed."""
        self.characters += characters
        if self.characters > limits.FILE_BYTES:
            raise InputError(
                f"expands to more than the limit of {limits.FILE_BYTES >> 20} MiB of text."
            )


def require_affordable(root: Element) -> None:
    """Refuse at once a file whose unconditional macro calls alone would pass the limits. Expanding takes seconds."""
    definitions = Counter(macro.get("name") for macro in root.iter("xacro:macro"))
    macros = {
        f"xacro:{macro.get('name')}": macro
        for macro in root.findall("xacro:macro")
        if definitions[macro.get("name")] == 1
    }
    least = Budget()

    @cache
    def cost(name: str) -> tuple[int, int]:
        """The calls and the nodes of one call to a macro. One that calls itself adds nothing for that."""
        macro = macros.pop(name, None)
        if macro is None:
            return 0, 0
        calls, nodes = within(macro)
        return 1 + calls, nodes + sum(1 + len(element.attrib) for element in macro.iter())

    def within(element: Element) -> tuple[int, int]:
        certain = [child for child in element if child.tag not in _UNCERTAIN]
        costs = [*(cost(child.tag) for child in certain), *map(within, certain)]
        return sum(calls for calls, _ in costs), sum(nodes for _, nodes in costs)

    with suppress(RecursionError):  # A long chain of macros is left to the expansion.
        calls, nodes = within(root)
        least.call(calls)
        least.add_nodes(nodes)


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
