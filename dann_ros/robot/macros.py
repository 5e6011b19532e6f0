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

from .. import files, limits
from ..errors import InputError, blame, one_line, quote, unknown, warn
from . import markup, packages

_MISSING = "/package-not-found/"
_LOCK = threading.Lock()  # xacro keeps its state in module globals.


def is_xacro(root: Element) -> bool:
    """Tell by content, since many xacro files are named .urdf."""
    return "xmlns:xacro" in root.attrib or any(element.tag.startswith("xacro:") for element in root.iter())


def expand(text: str, path: Path, arguments: Mapping[str, str]) -> str:
    """Return the URDF that the xacro `text`, read from `path`, stands for."""
    import xacro
    from xacro import substitution_args

    sources = [text]
    calls = 0
    call_macro = xacro.handle_macro_call

    def spend() -> None:
        nonlocal calls
        calls += 1
        if calls > limits.XACRO_CALLS:
            raise InputError(f"expands more than the limit of {limits.XACRO_CALLS} macros and includes.")

    def counted(node: Any, *tables: Any) -> Any:
        if node.tagName.startswith("xacro:"):
            spend()
        return call_macro(node, *tables)

    def find(package: str) -> str:
        # A package that only a mesh or a Gazebo plugin names need not exist, so a miss fails only when it is opened.
        return str(packages.find(package, path.parent) or _MISSING + package)

    def include(_: None, name: str) -> minidom.Document:
        spend()
        if not os.path.isfile(name):
            xacro.filestack.pop()
            raise xacro.XacroException(f"cannot include {name}: no such file", exc=FileNotFoundError())
        with blame(name):
            sources.append(files.read_text(name))
            return _document(sources[-1])

    def forward(*words: object, **_: object) -> None:
        warn(f"{path.name}: xacro: {one_line(' '.join(map(str, words)))}")

    with _LOCK, ExitStack() as stack:
        for module, name, replacement in (
            (vars(xacro), "parse", include),
            (vars(xacro), "handle_macro_call", counted),
            (vars(xacro), "warning", forward),
            (vars(substitution_args), "_eval_find", find),
            (substitution_args._eval_dict, "find", find),
        ):
            stack.callback(module.__setitem__, name, module[name])
            module[name] = replacement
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
    markup.parse(text)  # For its limits and its messages.
    return minidom.parseString(markup.without_declaration(text))


def _explain(error: Exception) -> str:
    message = one_line(error)
    if match := re.search(rf"{_MISSING}([^/\s'\"]+)", message):
        return f"the package {quote(match[1])} was not found. Source its workspace, or put it beside this one."
    if "Undefined substitution argument" in message:
        return f"{message}. Give it in the setting xacro_args."
    return f"{message.rstrip('.')}."


def _require_used(arguments: Mapping[str, str], source: str) -> None:
    pattern = r"""<xacro:arg\b[^>]*?\bname\s*=\s*["']([^"']+)|\$\(arg\s+([^)\s]+)|\barg\(["']([^"']+)"""
    known = dict.fromkeys("".join(match) for match in re.findall(pattern, source))
    for name in arguments:
        if name not in known:
            raise unknown("xacro argument", name, known)
