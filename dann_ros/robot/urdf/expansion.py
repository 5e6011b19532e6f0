"""Bounding what a xacro file expands to, in size and in time.

xacro works on `minidom` nodes, which are annotated as `Any` here.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ...errors import InputError
from ...settings import limits

_CONDITIONAL_TAGS = ("xacro:macro", "xacro:if", "xacro:unless", "xacro:property")
"""Elements whose content may never be expanded."""


class Budget:
    """What one expansion has used so far. Each method raises `InputError` past a limit."""

    def __init__(self) -> None:
        self.calls = 0
        self.nodes = 0
        self.characters = 0

    def add_calls(self, count: int) -> None:
        """Count macro calls or includes."""
        self.calls += count
        if self.calls > limits.XACRO_CALLS:
            raise InputError(
                f"expands more than the limit of {limits.XACRO_CALLS} macros and includes."
            )

    def add_nodes(self, count: int) -> None:
        """Count elements, attributes and comments."""
        self.nodes += count
        if self.nodes > limits.XACRO_NODES:
            raise InputError(
                f"expands to more than the limit of {limits.XACRO_NODES} elements and attributes."
            )

    def add_characters(self, count: int) -> None:
        """Count text that was copied or computed."""
        self.characters += count
        if self.characters > limits.FILE_BYTES:
            raise InputError(
                f"expands to more than the limit of {limits.FILE_BYTES >> 20} MiB of text."
            )

    def add_copy(self, element: Any) -> None:
        """Count a DOM element that is about to be copied into the result, with its descendants."""
        nodes = 0
        characters = 0
        pending = [element]

        while pending:
            node = pending.pop()
            if node.nodeType == node.ELEMENT_NODE:
                attributes = node.attributes.items() if node.hasAttributes() else []
                nodes += 1 + len(attributes)
                characters += len(node.tagName)
                characters += sum(len(name) + len(value) for name, value in attributes)
                pending += node.childNodes
            else:
                characters += len(node.nodeValue or "")
                # Text nodes need no count: they are at most as numerous as the nodes around them.
                if node.nodeType != node.TEXT_NODE:
                    nodes += 1

        self.add_nodes(nodes)
        self.add_characters(characters)


def require_within_budget(root: Element) -> None:
    """Raise `InputError` if a file's unconditional macro calls alone would pass the limits.

    This refuses such a file at once, where expanding it up to the limits would take seconds.
    """
    try:
        cost = _MinimumCost(root).of_content(root)
    except RecursionError:
        # A long chain of macros is left to the expansion.
        return

    budget = Budget()
    budget.add_calls(cost.calls)
    budget.add_nodes(cost.nodes)


class _Cost(NamedTuple):
    """The number of macro calls that an expansion makes, and of nodes that it copies."""

    calls: int = 0
    nodes: int = 0


class _MinimumCost:
    """A lower bound on the cost of expanding a file, found without evaluating anything.

    It counts only the macros that are defined at the top level, and only once.
    """

    def __init__(self, root: Element) -> None:
        self._macros_by_tag: dict[str, Element] = {}
        self._costs_by_tag: dict[str, _Cost] = {}

        definitions = Counter(macro.get("name") for macro in root.iter("xacro:macro"))
        for macro in root.findall("xacro:macro"):
            name = macro.get("name")
            if definitions[name] == 1:
                self._macros_by_tag[f"xacro:{name}"] = macro

    def of_content(self, element: Element) -> _Cost:
        """Return the cost of the unconditional macro calls among an element's descendants."""
        children = [child for child in element if child.tag not in _CONDITIONAL_TAGS]
        direct = _total(self._of_call(child.tag) for child in children)
        nested = _total(self.of_content(child) for child in children)
        return _total([direct, nested])

    def _of_call(self, tag: str) -> _Cost:
        """Return the cost of the macro call that has this tag, or zero if it is not one."""
        if tag in self._costs_by_tag:
            return self._costs_by_tag[tag]

        # A macro that calls itself finds this entry, and so adds nothing for that call.
        self._costs_by_tag[tag] = _Cost()

        macro = self._macros_by_tag.get(tag)
        if macro is not None:
            body_nodes = sum(1 + len(element.attrib) for element in macro.iter())
            own_cost = _Cost(calls=1, nodes=body_nodes)
            self._costs_by_tag[tag] = _total([own_cost, self.of_content(macro)])
        return self._costs_by_tag[tag]


def _total(costs: Iterable[_Cost]) -> _Cost:
    """Return the sum of costs."""
    calls = 0
    nodes = 0
    for cost in costs:
        calls += cost.calls
        nodes += cost.nodes
    return _Cost(calls, nodes)


class NodeReplacer:
    """A substitute for xacro's `replace_node` that takes constant time for each node.

    xacro's own searches all the siblings for every node that it inserts, so 20,000 calls take a
    quarter of a minute. xacro works through siblings in order, so here each search starts where the
    last one under the same parent ended.
    """

    def __init__(self) -> None:
        self._last_index_by_parent: dict[Any, int] = {}

    def replace(self, node: Any, by: Any, content_only: bool = False) -> None:
        """Put `by` in the place of `node`. The parameters have the names that xacro gives them.

        Args:
            node: The DOM node to remove.
            by: None, a node, or a list of nodes.
            content_only: Whether to insert the children of `by` instead of `by` itself.
        """
        replacements = self._detach(by, content_only)

        parent = node.parentNode
        index = self._index_among_siblings(node)
        parent.childNodes[index : index + 1] = replacements
        self._last_index_by_parent[parent] = index

        for replacement in replacements:
            replacement.parentNode = parent
        _link_siblings([node.previousSibling, *replacements, node.nextSibling])

        node.parentNode = None
        node.previousSibling = None
        node.nextSibling = None

    def _detach(self, by: Any, content_only: bool) -> list[Any]:
        """Take the nodes that `replace` is to insert out of their parents, and return them."""
        if by is None:
            return []

        sources = by if isinstance(by, list) else [by]
        detached = []
        for source in sources:
            if content_only:
                detached += source.childNodes
                source.childNodes[:] = []
                self._last_index_by_parent.pop(source, None)
            else:
                if source.parentNode:
                    source.parentNode.removeChild(source)
                detached.append(source)
        return detached

    def _index_among_siblings(self, node: Any) -> int:
        """Return the index of a node in its parent, searching from the last replacement there."""
        siblings: list[Any] = node.parentNode.childNodes
        start = self._last_index_by_parent.get(node.parentNode, 0)
        try:
            return siblings.index(node, start)
        except ValueError:
            return siblings.index(node)


def _link_siblings(nodes: list[Any]) -> None:
    """Make consecutive DOM nodes point at each other. The first and the last may be None."""
    for left, right in pairwise(nodes):
        if left is not None:
            left.nextSibling = right
        if right is not None:
            right.previousSibling = left
