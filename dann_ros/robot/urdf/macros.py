"""Expanding xacro with the real `xacro` package."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import Element

from ...errors import InputError, blame, one_line, quote, unknown, warn
from . import markup, packages
from .expansion import Budget, Splicer, require_affordable

_MISSING = "/package-not-found/"
_LOCK = threading.Lock()  # xacro keeps its state in module globals.


def is_xacro(root: Element) -> bool:
    """Tell by content, since many xacro files are named .urdf."""
    return "xmlns:xacro" in root.attrib or any(
        element.tag.startswith("xacro:") for element in root.iter()
    )


def needs_expanding(root: Element) -> bool:
    """Tell xacro from a URDF that was expanded from it, which may keep the namespace and a `$(find)` for Gazebo."""
    return is_xacro(root) and any(
        element.tag.startswith("xacro:") or any("${" in value for value in element.attrib.values())
        for element in root.iter()
    )


def expand(text: str, path: Path, arguments: Mapping[str, str]) -> str:
    """Return the URDF that the xacro `text`, read from `path`, stands for."""
    import xacro
    from xacro import substitution_args

    sources = [text]
    budget, thread = Budget(), threading.current_thread()
    call_macro, evaluate, clone = (
        xacro.handle_macro_call,
        xacro.eval_text,
        minidom.Element.cloneNode,
    )

    def counted_call(node: Any, *tables: Any) -> Any:
        if node.tagName.startswith("xacro:"):
            budget.call()
        return call_macro(node, *tables)

    def counted_text(text: str, symbols: Any) -> Any:
        if text and "$" not in text:
            return text
        result = evaluate(text, symbols)
        budget.text(len(result) if isinstance(result, str) else 0)
        return result

    def counted_clone(element: Any, deep: bool) -> Any:
        if threading.current_thread() is thread:
            budget.copy(element)
        return clone(element, deep)

    def find(package: str) -> str:
        # A package that only a mesh or a Gazebo plugin names need not exist, so a miss fails only when it is opened.
        return str(packages.find(package, path.parent) or _MISSING + package)

    def include(_: None, name: str) -> minidom.Document:
        budget.call()
        if not os.path.isfile(name):
            xacro.filestack.pop()
            raise xacro.XacroException(
                f"cannot include {name}: no such file", exc=FileNotFoundError()
            )
        with blame(name):
            sources.append(markup.read(name))
            document = _document(sources[-1])
        budget.copy(document.documentElement)
        return document

    def forward(*words: object, **_: object) -> None:
        warn(f"{path.name}: xacro: {one_line(' '.join(map(str, words)))}")

    with _LOCK, ExitStack() as stack:
        for owner, name, replacement in (
            (xacro, "parse", include),
            (xacro, "handle_macro_call", counted_call),
            (xacro, "eval_text", counted_text),
            (xacro, "replace_node", Splicer().replace),
            (
                xacro,
                "remove_previous_comments",
                lambda node: None,
            ),  # It too searches all the siblings.
            (xacro, "warning", forward),
            (minidom.Element, "cloneNode", counted_clone),
            (substitution_args, "_eval_find", find),
            (substitution_args, "_eval_dict", substitution_args._eval_dict | {"find": find}),
        ):
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, replacement)
        try:
            document = _document(text)
            xacro.init_stacks(str(path.absolute()))
            xacro.process_doc(document, mappings=dict(arguments), verbosity=0)
            expanded: str = document.toxml()
        except InputError:
            raise
        except RecursionError:
            raise InputError("xacro: a macro or an include calls itself without end.") from None
        except Exception as error:  # Expressions are Python, and can raise anything.
            raise InputError(f"xacro: {_explain(error)}") from None
    _require_used(arguments, "\n".join(sources))
    return expanded


def _document(text: str) -> minidom.Document:
    require_affordable(markup.parse(text))  # Parsing it first gives our limits and our messages.
    return minidom.parseString(markup.without_declaration(text))


def _explain(error: Exception) -> str:
    message = one_line(error)
    if match := re.search(rf"{_MISSING}([^/\s'\"]+)", message):
        return f"the package {quote(match[1])} was not found. Source its workspace, or put it beside this one."
    if "Undefined substitution argument" in message:
        return f"{message}. Give it in the setting xacro_args."
    return f"{message.rstrip('.')}."


def _require_used(arguments: Mapping[str, str], source: str) -> None:
    pattern = (
        r"""<xacro:arg\b[^>]*?\bname\s*=\s*["']([^"']+)|\$\(arg\s+([^)\s]+)|\barg\(["']([^"']+)"""
    )
    known = dict.fromkeys("".join(match) for match in re.findall(pattern, source))
    for name in arguments:
        if name not in known:
            raise unknown("xacro argument", name, known)
